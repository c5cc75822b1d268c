import { jsonBytes } from './fit-text.js';
import { type Guard, type KeyMeaning, meaningOf } from '../masking/guards.js';
import type { KnownSecrets } from '../masking/search.js';
import { NameList, SecretNames } from '../masking/secret-names.js';
import { maskText } from '../masking/secret-text.js';

/** Beyond these, values are cut or folded into JSON text, and the record is marked `truncated`. */
export interface Limits {
  /** The size of a record as OTLP/JSON, its largest encoding. @default 131072 */
  maxBytes: number;
  /** Levels of maps and lists. @default 20 */
  maxDepth: number;
  /** Fields once a back end has flattened the record. @default 500 */
  maxFields: number;
  /** The length of a flattened, dotted field name. @default 128 */
  maxFieldNameBytes: number;
}

export interface RedactOptions {
  /** Further names whose values are secrets. */
  keys?: readonly string[] | undefined;
  /** Further names whose values are personal, like those in `context.personalInfo`. */
  personalKeys?: readonly string[] | undefined;
}

export interface PolicyOptions {
  limits?: Partial<Limits> | undefined;
  redact?: RedactOptions | undefined;
  personalInfo?: 'redact' | 'keep' | undefined;
}

/** What is known about a key before its value is read. */
export interface Key extends KeyMeaning {
  /** The key as it is written. */
  readonly name: string;
  /** Its size as JSON text. */
  readonly bytes: number;
  /** Up to the first dot or underscore: enough to rule out most clashes with reserved names. */
  readonly root: string;
  readonly cut: boolean;
}

const MAX_KEY_LENGTH = 512;
const MAX_CACHED_KEYS = 4096;

/** What a processor hides and how much it keeps. */
export class Policy {
  readonly limits: Limits;
  readonly secrets: SecretNames;
  readonly #personal: NameList | undefined;
  readonly #keys = new Map<string, Key>();

  constructor({ limits, redact, personalInfo }: PolicyOptions = {}) {
    this.limits = {
      maxBytes: limits?.maxBytes ?? 128 * 1024,
      maxDepth: limits?.maxDepth ?? 20,
      maxFields: limits?.maxFields ?? 500,
      maxFieldNameBytes: limits?.maxFieldNameBytes ?? 128,
    };
    this.secrets = new SecretNames(redact?.keys ?? []);
    if (personalInfo !== 'keep') this.#personal = new NameList(redact?.personalKeys ?? []);
  }

  mask(text: string, known?: KnownSecrets): string {
    return maskText(text, this.secrets, known);
  }

  key(key: string): Key {
    if (key.length > MAX_KEY_LENGTH) return this.#describe(key);
    let known = this.#keys.get(key);
    if (!known) {
      if (this.#keys.size >= MAX_CACHED_KEYS) this.#keys.clear();
      this.#keys.set(key, (known = this.#describe(key)));
    }
    return known;
  }

  #describe(key: string): Key {
    const cut = key.length > MAX_KEY_LENGTH;
    let name = this.mask(key.slice(0, 8 * MAX_KEY_LENGTH))
      .slice(0, MAX_KEY_LENGTH)
      .toWellFormed();
    // OTLP forbids an empty key, and assigning to `__proto__` would lose the value.
    if (name === '' || name === '__proto__') name = `[${name}]`;
    const end = key.slice(-MAX_KEY_LENGTH);
    const { guard, heading, rules, plain, permission } = meaningOf(
      end,
      this.#guardOf(end),
      this.secrets,
    );
    return {
      name,
      bytes: jsonBytes(name),
      guard,
      heading,
      rules,
      plain,
      permission,
      root: name.split(/[._]/, 1)[0] ?? '',
      cut,
    };
  }

  #guardOf(key: string): Guard | undefined {
    const secrecy = this.secrets.secrecyOfKey(key);
    const personal = this.#personal;
    if (secrecy || !personal) return secrecy;
    const segments = key.split('.');
    if (segments.at(-1) === 'personalInfo') return 'personalInfo';
    const isPersonal = (name: string): boolean => name === 'personalInfo' || personal.has(name);
    return isPersonal(key) || segments.some(isPersonal) ? 'personal' : undefined;
  }
}
