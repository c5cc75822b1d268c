export const MASK = '[REDACTED]';

/**
 * How the value under a key is hidden.
 * - `secret`: all of it.
 * - `section`: text is a secret, but a map describes one (`token: { expiry }`) and is kept.
 * - `plural`: as `secret`, except that a number is a count (`maxTokens: 5`).
 */
export type Secrecy = 'secret' | 'section' | 'plural';

// Each pattern is tried on a name as lower-case words with one space between them. Only the end of
// a name counts: `tokenType` and `passwordChangedAt` are about a secret, and are not one.
const QUALIFIER =
  /(?: (?:\d+|value|string|text|plain|plaintext|raw|header|base|b|hex|pem|confirm|confirmation|repeat|again|old|new|encrypted|prod|production|staging|dev|live))+$/;
const SECTION = /(?:^|\.)(?:token|authorization|auth|credentials?|creds)$/i;
const SECRET = new RegExp(
  `(?:${[
    '(?:password|passwd|passphrase)s?(?: ?(?:hash|digest))?',
    '(?:secret|cookie|credential)s?',
    'token|authorization|jwt|secret ?key ?base',
    '(?:api|private|secret|access|signing|encryption|master|account|subscription|session|auth|ssh|hmac) ?keys?',
    '(?:^| )(?:pwd|passcode|auth|creds|bearer|otp|totp|cvv|cvc|sessid|connect sid|phpsessid|jsessionid)',
    '(?:^|(?:^| )(?:db|smtp|mail|user|admin|proxy|new|old|root|redis|mysql|pg|mongo|ftp|ldap) )pass',
    '^pin(?: code)?|code verifier|client assertion|saml response',
    '(?:auth|authorization|recovery|backup|otp|mfa) codes?',
    '(?:credit ?card|card number)',
  ].join('|')})$`,
);
const CURSOR = /(?:page|pagination|continuation|next) ?token$/;

/** Matches any text that could hold one of the built-in names. A quick test before the real one. */
const STEMS =
  'pass|pwd|secret|cookie|cred|token|auth|jwt|key|bearer|otp|cv[vc]|sess|sid|pin|code|assertion|saml|card';

function wordsOf(name: string): string {
  return name
    .replace(/(?<=\p{Ll})(?=\p{Lu})|(?<=\p{L})(?=\d)/gu, ' ')
    .replace(/[^\p{L}\d]+/gu, ' ')
    .trim()
    .toLowerCase();
}

/** Inside `token: {…}` or `credentials: {…}`, these hold the thing itself. */
export const SECRET_IN_SECTION =
  /^(?:value|key|raw|jwt|access|refresh|bearer|header|code|data|hash)$/i;

/** Names chosen by the user. They match in any case, with any separators, at the end of a key. */
export class NameList {
  readonly #names: Set<string>;

  constructor(names: readonly string[]) {
    this.#names = new Set(names.map((name) => wordsOf(name).replaceAll(' ', '') || name));
  }

  has(key: string): boolean {
    if (this.#names.size === 0) return false;
    const words = wordsOf(key).split(' ');
    return this.#names.has(key) || words.some((_, at) => this.#names.has(words.slice(at).join('')));
  }
}

/** Decides from a name whether its value is a secret. */
export class SecretNames {
  /** If this does not match a text, no secret's name is in it. */
  readonly hint: RegExp;
  readonly #extra: NameList;

  constructor(extra: readonly string[]) {
    this.#extra = new NameList(extra);
    const spellings = extra.map((name) => [...wordsOf(name).replaceAll(' ', '')].join('.?'));
    this.hint = new RegExp([STEMS, ...spellings].join('|'), 'i');
  }

  /** A flat key such as `secrets.db` is judged as the maps that it stands for would be. */
  secrecyOfKey(key: string): Secrecy | undefined {
    let outer: Secrecy | undefined;
    for (const segment of key.includes('.') ? key.split('.') : []) {
      if (outer === 'secret' || (outer === 'section' && SECRET_IN_SECTION.test(segment)))
        return 'secret';
      outer = this.secrecyOf(segment);
    }
    return this.secrecyOf(key);
  }

  secrecyOf(name: string): Secrecy | undefined {
    if (!this.hint.test(name)) return undefined;
    if (this.#extra.has(name)) return 'secret';
    if (SECTION.test(name)) return 'section';
    if (/^[A-Z\d_]+_PASS$/.test(name)) return 'secret';
    const words = wordsOf(name).replace(QUALIFIER, '');
    if (SECRET.test(words)) return CURSOR.test(words) ? undefined : 'secret';
    return words.endsWith('tokens') ? 'plural' : undefined;
  }
}
