export const MASK = '[REDACTED]';

/**
 * How the value under a name is hidden.
 * - `secret`: all of it.
 * - `key`: all of it, but for the `id` and `name` of a map, which say which key it is.
 * - `section`: text is a secret, but a map describes one (`token: { expiry }`) and is kept.
 * - `plural`: as `secret`, except that a number is a count (`maxTokens: 5`).
 */
export type Secrecy = 'secret' | 'key' | 'section' | 'plural';

/** A name that hides nothing itself but bears on its members, as `card` does on `number`. */
export interface Heading {
  readonly word: string;
  /** The members that are secrets, as `plainName` spells them. */
  readonly members: ReadonlyMap<string, Secrecy>;
}

// Only the end of a name counts: `tokenType` and `passwordChangedAt` are about a secret, and are
// not one.

/** Secrets whatever comes before them, as in `PGPASSWORD`. */
const ENDINGS =
  splitWords(`password passwords passwd passwds passphrase passphrases secret secrets cookie
  cookies credential credentials token authorization jwt mnemonic`);
/** Secrets only as words of their own: `spin` is none. */
const WORDS =
  splitWords(`pwd pw passcode auth creds bearer otp totp pin cvv cvc cvn pan psk pfx sessid
  phpsessid jsessionid`);

/** Names of two words, in one key (`cardNumber`) or split over two levels (`card: { number }`). */
interface Pair {
  readonly first: readonly string[];
  readonly second: readonly string[];
  /** What any spelling of these names contains. */
  readonly stems: readonly string[];
}

const KEY_KINDS = `api private priv secret access signing encryption decryption master account
  subscription session auth ssh hmac aes tls ssl gpg pgp shared`;
const PAIRS: readonly Pair[] = [
  pair(KEY_KINDS, 'key keys', 'key'),
  pair('db smtp mail user admin proxy new old root redis mysql pg mongo ftp ldap', 'pass', 'pass'),
  pair('store key trust current confirm', 'pass', 'pass'),
  pair('auth authorization recovery backup otp totp mfa 2fa pin security', 'code codes', 'code'),
  pair('card', 'number numbers num no nr', 'card'),
  pair('pin', 'number num', 'pin'),
  pair('security secret', 'answer answers', 'answer'),
  pair('cc', 'number num', 'ccnum cc_num cc-num'),
  pair('credit debit', 'card', 'card'),
  pair('password passwords passwd passphrase', 'hash digest', 'pass'),
  pair('saml', 'response assertion', 'saml'),
  pair('client', 'assertion', 'assertion'),
  pair('code', 'verifier', 'verifier'),
  pair('connect', 'sid', 'sid'),
  pair('seed recovery', 'phrase', 'phrase'),
];
/** Names that no list above describes. Each contains a stem of the lists. */
const OTHER_NAMES = [
  '^pass',
  'pass (?:word|phrase)',
  'secret ?key ?base',
  '(?:client|private) key data',
  // These are no pairs, since `webhook: { key }` and `sms: { code }` often only identify something.
  '(?:webhook|licen[cs]e|functions|service ?role) ?key',
  '(?:verification|reset|sms|one ?time) ?code',
  'otp ?seed',
];

/** Any text with a built-in name in it contains one of these, in some case. */
export const STEMS = shortest([...ENDINGS, ...WORDS, ...PAIRS.flatMap(({ stems }) => stems)]);

// These are tried on a name as lower-case words with one space between them.
const QUALIFIER =
  /(?: (?:\d+|value|string|text|plain|plaintext|raw|header|base|b|hex|pem|der|jwk|material|confirm|confirmation|repeat|again|old|new|encrypted|prod|production|staging|dev|live))+$/;
const SECRET = new RegExp(
  `(?:${[...ENDINGS, `\\b${anyOf(WORDS)}`, ...PAIRS.map(pairSource), ...OTHER_NAMES].join('|')})$`,
);
const KEY = new RegExp(`${anyOf(splitWords(KEY_KINDS))} ?key$`);
const LOOK_ALIKE =
  /(?:page|pagination|continuation|next) ?token$|\b(?:map|location|gpio|led|message|version) pin$|\b(?:camera|audio|map) pan$/;
const CARD_SUFFIX = /(?<=card)[_-]?(?:info|details|data)$/i;
const SECTION = /(?:^|\.)(?:token|authorization|auth|credentials?|creds)$/i;

/** Inside `token: {…}` or `credentials: {…}`, these hold the thing itself. */
export const SECRET_IN_SECTION =
  /^(?:value|key|raw|jwt|access|refresh|bearer|header|code|data|hash)$/i;
/** Directly inside `apiKey: {…}`, these say which key it is. */
export const KEPT_IN_KEY = /^(?:id|name)$/i;
/** Names that mean a secret only in a URL's query. */
export const QUERY_NAMES = splitWords('code state key sig signature ticket');

const MAX_CACHED_NAMES = 4096;

/** The words of a text, for tables that read better without quotes and commas. */
export function splitWords(words: string): string[] {
  return words.split(/\s+/);
}

function pair(first: string, second: string, stems: string): Pair {
  return { first: splitWords(first), second: splitWords(second), stems: splitWords(stems) };
}

function anyOf(words: readonly string[]): string {
  return `(?:${words.join('|')})`;
}

/** A short first word must start a word: `accNumber` is no `ccNumber`. */
function pairSource({ first, second }: Pair): string {
  const starts = first.map((word) => (/^(?!api|ssh).{2,3}$/.test(word) ? `\\b${word}` : word));
  return `${anyOf(starts)} ?${anyOf(second)}`;
}

/** Leaves out each word that contains another. */
function shortest(words: readonly string[]): string[] {
  const distinct = [...new Set(words)];
  return distinct.filter((word) => !distinct.some((part) => part !== word && word.includes(part)));
}

/** `SAMLResponse` is two words, while `OAuth` and `JWTs` are one. */
function wordsOf(name: string): string {
  return name
    .replace(
      /(?<=\p{Ll})(?=\p{Lu})|(?<=\p{L})(?=\d)|(?<=\p{Lu}{2}|\d)(?=\p{Lu}\p{Ll}{2}|No)/gu,
      ' ',
    )
    .replace(/[^\p{L}\d]+/gu, ' ')
    .trim()
    .toLowerCase();
}

/** A name in lower case and without separators. */
export function plainName(name: string): string {
  return name.replace(/[^\p{L}\d]+/gu, '').toLowerCase();
}

/** Names chosen by the user. They match in any case, with any separators, at the end of a key. */
export class NameList {
  readonly #names: Set<string>;

  constructor(names: readonly string[]) {
    this.#names = new Set(names.map((name) => plainName(name) || name));
  }

  has(key: string): boolean {
    if (this.#names.size === 0) return false;
    const words = wordsOf(key).split(' ');
    return this.#names.has(key) || words.some((_, at) => this.#names.has(words.slice(at).join('')));
  }
}

/** Decides from a name whether its value is a secret. */
export class SecretNames {
  /** The user's names, and what any text with one of them in it matches. */
  readonly extra: NameList;
  readonly extraStems: RegExp | undefined;
  readonly #stems: RegExp;
  readonly #headings = new Map<string, { word: string; members: Map<string, Secrecy> }>();
  readonly #headingEnd: RegExp;
  readonly #known = new Map<string, Secrecy | false>();

  constructor(extra: readonly string[]) {
    this.extra = new NameList(extra);
    const spellings = extra.map((name) => [...plainName(name)].join('.?'));
    this.extraStems = extra.length > 0 ? new RegExp(spellings.join('|'), 'i') : undefined;
    this.#stems = new RegExp([...STEMS, ...spellings].join('|'), 'i');

    const add = (word: string, member: string, secrecy: Secrecy): void => {
      const heading = this.#headings.get(word) ?? { word, members: new Map() };
      this.#headings.set(word, heading);
      heading.members.set(member, secrecy);
    };
    for (const { first, second } of PAIRS) {
      for (const word of first)
        for (const member of second) add(word, member, member === 'key' ? 'key' : 'secret');
    }
    for (const name of extra) {
      const [member, word] = wordsOf(name).split(' ').reverse();
      if (word && member) add(word, member, 'secret');
    }
    this.#headingEnd = new RegExp(`${anyOf([...this.#headings.keys()])}s?$`, 'i');
  }

  /** What a map of this name, or a list of such maps, means for its members. */
  headingOf(key: string): Heading | undefined {
    const name = key.replace(CARD_SUFFIX, '');
    if (!this.#headingEnd.test(name)) return undefined;
    const word = wordsOf(name).split(' ').at(-1) ?? '';
    return this.#headings.get(word) ?? this.#headings.get(word.slice(0, -1));
  }

  /** A flat key such as `secrets.db` is judged as the maps that it stands for would be. */
  secrecyOfKey(key: string): Secrecy | undefined {
    if (!key.includes('.')) return this.secrecyOf(key);
    const segments = key.split('.');
    let outer: Secrecy | undefined;
    for (const [at, segment] of segments.entries()) {
      const isKept = at === segments.length - 1 && KEPT_IN_KEY.test(segment);
      if (outer === 'secret' || (outer === 'key' && !isKept)) return 'secret';
      if (outer === 'section' && SECRET_IN_SECTION.test(segment)) return 'secret';
      const own = this.secrecyOf(segment);
      outer = outer === 'plural' && own === 'key' ? 'secret' : own;
    }
    return outer === 'secret' ? outer : this.secrecyOf(key);
  }

  secrecyOf(name: string): Secrecy | undefined {
    if (!this.#stems.test(name)) return undefined;
    let secrecy = this.#known.get(name);
    if (secrecy === undefined) {
      if (this.#known.size >= MAX_CACHED_NAMES) this.#known.clear();
      // A copy, since a slice would keep the whole text that it came from alive.
      this.#known.set([...name].join(''), (secrecy = this.#judge(name) ?? false));
    }
    return secrecy || undefined;
  }

  /** Whether a run of words anywhere in a name is a secret's name, as in `users_api_key_unique`. */
  isMentionedIn(name: string): boolean {
    if (!this.#stems.test(name)) return false;
    const words = wordsOf(name).split(' ');
    return words.some((_, at) =>
      this.secrecyOf(words.slice(Math.max(0, at - 2), at + 1).join(' ')),
    );
  }

  #judge(name: string): Secrecy | undefined {
    if (this.extra.has(name)) return 'secret';
    if (SECTION.test(name)) return 'section';
    if (/^[A-Z\d_]+_(?:PASS|APP_KEY)$/.test(name)) return 'secret';
    const whole = wordsOf(name);
    const words = whole.replace(QUALIFIER, '');
    if (!SECRET.test(words)) return words.endsWith('tokens') ? 'plural' : undefined;
    if (LOOK_ALIKE.test(words)) return undefined;
    return KEY.test(whole) ? 'key' : 'secret';
  }
}
