import { MASK, type SecretNames } from './secret-names.js';

const NOT_A_SECRET = /^(?:true|false|null|undefined|NaN|NULL|redacted|\[REDACTED\]?)$/;
const MAX_KNOWN_SECRETS = 32;
const QUOTES = '"\'`(';

/** The secrets found so far in one text or one error. Each is masked wherever it comes again. */
export class KnownSecrets {
  readonly values = new Set<string>();
  /** Whether a statement writes or compares a secret column, if only through a placeholder. */
  hasSecretColumn = false;

  add(found: string): void {
    // A validator may hold a value as it prints it, in quotes.
    const secret = found.startsWith('"') && found.endsWith('"') ? found.slice(1, -1) : found;
    const isUseful = secret.length >= 3 && secret.length <= 1024 && !NOT_A_SECRET.test(secret);
    if (isUseful && this.values.size < MAX_KNOWN_SECRETS) this.values.add(secret);
  }
}

/** One text, and the stretches of it that are to be masked. Shapes may mark the same one. */
export class Search {
  readonly text: string;
  readonly names: SecretNames;
  #known: KnownSecrets | undefined;
  readonly #ranges: [from: number, to: number, quote: string][] = [];

  constructor(text: string, names: SecretNames, known: KnownSecrets | undefined) {
    this.text = text;
    this.names = names;
    this.#known = known;
  }

  get known(): KnownSecrets {
    return (this.#known ??= new KnownSecrets());
  }

  /** `quote` goes round the mask, so that JSON stays JSON when a number or a list gives way. */
  hide(from: number, to: number, quote = ''): void {
    const secret = this.text.slice(from, to);
    if (secret === '' || NOT_A_SECRET.test(secret)) return;
    this.#ranges.push([from, to, quote]);
    this.known.add(secret);
  }

  /**
   * Visits each match of a global pattern. A visitor that reads further returns how far, and the
   * search goes on from there: reading nothing twice keeps the time linear.
   */
  each(pattern: RegExp, visit: (match: RegExpExecArray, end: number) => number | void): void {
    pattern.lastIndex = 0;
    for (let match; (match = pattern.exec(this.text));) {
      const end = pattern.lastIndex;
      pattern.lastIndex = Math.max(end, visit(match, end) ?? 0);
    }
  }

  masked(): string {
    for (const secret of this.#known?.values ?? []) this.#hideRepeats(secret);
    let masked = '';
    let copiedTo = 0;
    this.#ranges.sort((a, b) => a[0] - b[0] || b[1] - a[1]);
    for (const [from, to, quote] of this.#ranges) {
      if (from >= copiedTo) masked += this.text.slice(copiedTo, from) + quote + MASK + quote;
      copiedTo = Math.max(copiedTo, to);
    }
    return masked + this.text.slice(copiedTo);
  }

  /** A secret that is short or a plain word may be in the text by chance, so it must be in quotes. */
  #hideRepeats(secret: string): void {
    const { text } = this;
    const isDistinct = secret.length >= 8 && !/^[A-Za-z][a-z ]*$/.test(secret);
    // The password "password" must not hide which field was meant.
    if (!isDistinct && this.names.secrecyOf(secret)) return;
    for (let from = text.indexOf(secret), to; from >= 0; from = text.indexOf(secret, to)) {
      to = from + secret.length;
      const isQuoted = QUOTES.includes(text[from - 1] ?? ' ') && /["'`)\\]/.test(text[to] ?? '');
      const isReceived = /received $/i.test(text.slice(Math.max(0, from - 9), from));
      if (isDistinct || isQuoted || isReceived) this.#ranges.push([from, to, '']);
    }
  }
}
