import { isOption, maskArgument } from '../masking/command-lines.js';
import { KnownSecrets } from '../masking/search.js';
import { MASK } from '../masking/secret-names.js';
import { MAX_ERRORS, quotableMembers, errorChain } from './error-chain.js';
import { CUT, cutText, jsonBytes, windowOf, withoutLastWord } from './fit-text.js';
import { type Guard, itemGuard, memberGuard, standIn } from '../masking/guards.js';
import type { Policy } from './policy.js';
import { RENAMED_PREFIX, type ReservedNames } from './reserved-names.js';
import { read, simplify, UNREADABLE } from './simplify.js';
import type { Fields, Value } from './types.js';

/** The member of a map that holds, as JSON text, what did not fit as fields. */
const FOLDED = '_folded';

// What OTLP/JSON spends on each, besides the text itself.
const KEY_BYTES = 19;
const SCALAR_BYTES = 20;
const NUMBER_BYTES = 42;
const CONTAINER_BYTES = 30;
/** Enough for the mark of a cut, and for any scalar. */
const MARK_BYTES = 128;

/** In place of a name's length: inside a list or JSON text, where members are not fields. */
const NOT_A_FIELD = -1;
/** In place of a name, for an item of a list. No key is empty. */
const ITEM = '';
/** Levels that are kept as JSON text below `maxDepth`. */
const FOLDED_DEPTH = 20;
/** How much of an error's members is searched for the secrets that its message may quote. */
const SEARCHED_BYTES = 32 * 1024;

/**
 * One pass over a caller's values that copies, normalises, masks and bounds them. Each step spends
 * from a budget of bytes, so the work is bounded by the limit however large the input is.
 */
export class Capture {
  /** Whether anything was cut or folded. */
  truncated = false;
  /** What is left of the budgets. */
  bytes: number;
  fields: number;
  readonly #policy: Policy;
  readonly #hides: boolean;
  readonly #simplify: typeof simplify;
  readonly #ancestors: unknown[] = [];
  /** Set while an error is captured. */
  #known: KnownSecrets | undefined;

  /** With `hides` off, secrets are copied too: only for values that are compared and not written. */
  constructor(policy: Policy, bytes: number, fields: number, hides = true, simplifier = simplify) {
    this.#policy = policy;
    this.bytes = bytes;
    this.fields = fields;
    this.#hides = hides;
    this.#simplify = simplifier;
  }

  /** Well-formed text of at most `most` bytes, masked before it is cut. */
  text(input: string, most: number, masks = this.#hides): string {
    const room = Math.max(CUT.length, Math.min(most, this.bytes - SCALAR_BYTES));
    const window = windowOf(input, room);
    let text = masks ? this.#policy.mask(window, this.#known) : window;
    let size = jsonBytes(text);
    if (size > text.length && !text.isWellFormed()) size = jsonBytes((text = text.toWellFormed()));
    if (size > room || window.length < input.length) {
      this.truncated = true;
      text = cutText(window.length < input.length ? withoutLastWord(text) : text, room);
      size = room;
    }
    // Text that masking shortened took its full time, so it pays its full price.
    this.bytes -= SCALAR_BYTES + Math.max(size, Math.min(input.length, room));
    return text;
  }

  /** Runs `work`, in which a secret that one of these errors holds is masked wherever it is quoted. */
  withSecretsOf<Result>(errors: readonly unknown[], work: () => Result): Result {
    this.#known = new KnownSecrets();
    try {
      for (const members of quotableMembers(errors)) {
        const search = new Capture(this.#policy, SEARCHED_BYTES / errors.length, 0);
        search.#known = this.#known;
        search.value(members);
      }
      return work();
    } finally {
      this.#known = undefined;
    }
  }

  /** Any value, with no limit on its fields. */
  value(input: unknown, guard?: Guard): Value {
    return this.#value(input, guard, 1, NOT_A_FIELD);
  }

  /** Any value as text of at most `most` bytes: a string as it is, the rest as JSON. */
  valueAsText(input: unknown, most: number, guard?: Guard): string {
    if (typeof input === 'string' && !guard) return this.text(input, most);
    const { bytes } = this;
    this.bytes = Math.min(bytes, 4 * most);
    const value = this.value(input, guard);
    this.bytes = bytes;
    return this.text(typeof value === 'string' ? value : JSON.stringify(value), most, false);
  }

  /** Adds each member of `input` to `target`, under another name if its own is reserved. */
  attributes(input: unknown, target: Fields, reserved?: ReservedNames): void {
    this.#ancestors.push(input);
    try {
      const simple = simplify(input, this.bytes);
      const isMap = typeof simple === 'object' && simple !== null && !Array.isArray(simple);
      this.#map(isMap ? simple : { context: simple }, target, undefined, 0, 0, reserved);
    } catch {
      target.context = UNREADABLE;
    }
    this.#ancestors.pop();
  }

  /** `nameBytes` is the length of the value's dotted field name. */
  #value(
    input: unknown,
    guard: Guard | undefined,
    depth: number,
    nameBytes: number,
    name?: string,
  ): Value {
    if (typeof input === 'string' && !guard) return this.text(input, this.#share(depth));
    try {
      // What will be hidden need not be read.
      const simple = this.#simplify(input, guard === 'secret' ? 0 : this.bytes);
      const hidden = guard && standIn(simple, guard);
      if (hidden === MASK && typeof simple !== 'object') this.#known?.add(String(simple));
      if (hidden) return this.#value(hidden, undefined, depth, nameBytes);
      if (typeof simple === 'string') return this.text(simple, this.#share(depth));
      if (typeof simple !== 'object' || simple === null) {
        this.bytes -= typeof simple === 'number' ? NUMBER_BYTES : SCALAR_BYTES + 1;
        return simple;
      }
      if (this.#ancestors.includes(input)) return this.text('[circular]', MARK_BYTES);
      this.#ancestors.push(input);
      try {
        // A validator's finding is an error too, though it is a plain map.
        const isError = this.#hides && !this.#known && typeof read(simple, 'message') === 'string';
        if (!isError) return this.#container(simple, guard, depth, nameBytes, name);
        return this.withSecretsOf(errorChain(input, MAX_ERRORS).errors, () =>
          this.#container(simple, guard, depth, nameBytes, name),
        );
      } finally {
        this.#ancestors.pop();
      }
    } catch {
      return this.text(UNREADABLE, MARK_BYTES);
    }
  }

  /** The bytes that one value may take. The rest is for the members after it. */
  #share(depth: number): number {
    return this.bytes - Math.ceil(Math.min(this.bytes / 4, 8192 / depth));
  }

  #container(
    source: unknown[] | Record<string, unknown>,
    guard: Guard | undefined,
    depth: number,
    nameBytes: number,
    name: string | undefined,
  ): Value {
    const { maxDepth, maxFieldNameBytes } = this.#policy.limits;
    if (this.bytes < 2 * MARK_BYTES || depth >= maxDepth + FOLDED_DEPTH) return this.#cutMark();
    const isList = Array.isArray(source);
    const isField = !isList && nameBytes !== NOT_A_FIELD;
    const folds =
      (depth === maxDepth && this.#hides) ||
      (isField && (nameBytes + 1 + FOLDED.length > maxFieldNameBytes || this.fields < 2));
    const before = this.bytes;
    const keptBytes = before - this.#share(depth);
    const keptFields = Math.min(this.fields >> 2, 32);
    this.bytes -= keptBytes + CONTAINER_BYTES;
    this.fields -= keptFields;
    let copy: Value;
    try {
      const prefixBytes = isField && !folds ? nameBytes + 1 : NOT_A_FIELD;
      copy = isList
        ? this.#list(
            source,
            guard,
            depth,
            name === 'rawHeaders' || (name === ITEM && source.length === 2),
          )
        : this.#map(source, {}, guard, depth, prefixBytes);
    } finally {
      this.bytes += keptBytes;
      this.fields += keptFields;
    }
    return folds ? this.#fold(copy, before - this.bytes) : copy;
  }

  #list(source: unknown[], guard: Guard | undefined, depth: number, holdsPairs: boolean): Value[] {
    const copy: Value[] = [];
    let previous: unknown;
    for (let index = 0; index < source.length; index++) {
      if (this.bytes < MARK_BYTES) {
        copy.push(this.#cutMark(source.length - index));
        break;
      }
      const item = read(source, index);
      const own = this.#hides
        ? itemGuard(this.#policy, guard, previous, holdsPairs && index % 2 === 1)
        : undefined;
      const isArgument =
        this.#hides && typeof item === 'string' && (isOption(item) || isOption(previous));
      const safe = isArgument ? maskArgument(source, index, guard, this.#policy.secrets) : item;
      copy.push(this.#value(safe, own, depth + 1, NOT_A_FIELD, ITEM));
      previous = item;
    }
    return copy;
  }

  #map(
    source: Record<string, unknown>,
    copy: Fields,
    guard: Guard | undefined,
    depth: number,
    prefixBytes: number,
    reserved?: ReservedNames,
  ): Fields {
    const keys = Object.keys(source);
    const areFields = prefixBytes !== NOT_A_FIELD;
    let folded: Fields | undefined;
    let foldedBytes = 0;
    // Keys are unique, until one is changed or they go into a map that has some already.
    let mayRepeat = depth === 0;
    this.bytes -= MARK_BYTES;
    for (let index = 0; index < keys.length; index++) {
      const original = keys[index] as string;
      const key = this.#policy.key(original);
      if (this.bytes < MARK_BYTES + 2 * key.bytes) {
        (areFields ? (folded ??= {}) : copy)[CUT] = `${keys.length - index} more`;
        this.bytes -= MARK_BYTES / 2;
        foldedBytes += MARK_BYTES / 2;
        this.truncated = true;
        break;
      }
      const member = read(source, original);
      const before = this.bytes;
      this.bytes -= KEY_BYTES + key.bytes;
      if (member === undefined) continue;
      // A signed record lists the names of its attributes once more.
      if (reserved) this.bytes -= SCALAR_BYTES + RENAMED_PREFIX.length + key.bytes;
      if (key.cut) this.truncated = true;
      const mayClash = reserved?.mayClash(key);
      const extraBytes = mayClash ? RENAMED_PREFIX.length : 0;
      const nameBytes = prefixBytes + key.bytes + extraBytes;
      this.bytes -= extraBytes;
      const isField = areFields && this.#fitsAsField(key.name, nameBytes);
      const own = this.#hides ? memberGuard(this.#policy, source, guard, key) : undefined;
      const fieldsBefore = this.fields;
      if (isField) this.fields--; // One is kept for the folded member.
      const value = this.#value(
        member,
        own,
        depth + 1,
        isField ? nameBytes : NOT_A_FIELD,
        key.name,
      );
      if (isField) this.fields = Math.min(this.fields + 1, fieldsBefore - 1);
      const name =
        mayClash && reserved?.clashes(key.name, value) ? RENAMED_PREFIX + key.name : key.name;
      mayRepeat ||= name !== original;
      if (areFields && (!isField || (mayRepeat && Object.hasOwn(copy, name)))) {
        this.#put((folded ??= {}), key.name, value);
        foldedBytes += before - this.bytes;
      } else if (areFields) copy[name] = value;
      else this.#put(copy, name, value);
    }
    this.bytes += MARK_BYTES;
    if (folded) {
      this.bytes -= KEY_BYTES + FOLDED.length;
      this.fields--;
      copy[FOLDED] = this.#fold(folded, foldedBytes);
    }
    return copy;
  }

  #fitsAsField(name: string, nameBytes: number): boolean {
    return this.fields > 1 && nameBytes <= this.#policy.limits.maxFieldNameBytes && name !== FOLDED;
  }

  /** Masking and repair can make two keys equal. Neither value may replace the other. */
  #put(map: Fields, name: string, value: Value): void {
    if (!Object.hasOwn(map, name)) {
      map[name] = value;
      return;
    }
    // The budget only falls, so it numbers the repeats without a search.
    let unique = `${name}#${Math.abs(this.bytes)}`;
    while (Object.hasOwn(map, unique)) unique += '#';
    this.bytes -= unique.length - name.length;
    map[unique] = value;
  }

  /** Turns what was captured for `spent` bytes into JSON text, and pays for that instead. */
  #fold(value: Value, spent: number): string {
    this.truncated = true;
    const left = this.bytes;
    this.bytes += spent;
    const text = this.text(JSON.stringify(value), Math.max(spent, this.#share(1)), false);
    this.bytes = Math.min(this.bytes, left);
    return text;
  }

  #cutMark(more?: number): string {
    this.truncated = true;
    const mark = more === undefined ? CUT : `${CUT} ${more} more`;
    this.bytes -= SCALAR_BYTES + mark.length;
    return mark;
  }
}
