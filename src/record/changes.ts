import { isDeepStrictEqual } from 'node:util';
import { isObject } from '../options.js';
import { Capture } from './capture.js';
import { CUT } from './fit-text.js';
import { isOption } from '../masking/command-lines.js';
import { type Guard, mayEnter, memberGuard } from '../masking/guards.js';
import type { Policy } from './policy.js';
import { simplifyEntity } from './private-state.js';
import type { Change, Fields, Value } from './types.js';

/** A small change in a large entity should be found, so more is compared than can be written. */
const COMPARED_PER_WRITTEN_BYTE = 8;
/** What OTLP/JSON spends on one entry besides its texts. */
const ENTRY_BYTES = 100;
/** As JSON text. */
const LONG = 2048;

/** A bounded copy of an entity, secrets included, so that a changed secret can be noticed. */
export class Snapshot {
  readonly value: Value | undefined;
  /** The names of the classes in the entity whose private state the copy lacks. */
  readonly hiddenClasses: string[] = [];
  readonly #truncated: boolean;

  /** Unlike `instanceof`, this runs none of the value's code. */
  static is(value: unknown): value is Snapshot {
    return Object(value) === value && #truncated in (value as object);
  }

  constructor(entity: unknown, policy: Policy) {
    const onHidden = (className: string): void => {
      if (!this.hiddenClasses.includes(className)) this.hiddenClasses.push(className);
    };
    const capture = new Capture(
      policy,
      COMPARED_PER_WRITTEN_BYTE * policy.limits.maxBytes,
      0,
      false,
      (value, most) => simplifyEntity(value, most, onHidden),
    );
    // Databases answer `null` for an entity that is not there.
    this.value = entity == null ? undefined : capture.value(entity);
    this.#truncated = capture.truncated;
  }

  get truncated(): boolean {
    return this.#truncated;
  }
}

const reportedClasses = new WeakMap<Policy, Set<string>>();

/**
 * What to report if a change may have been missed. Where others were found, the hidden state is
 * often only a cache or a connection, so each class is reported once for each processor.
 */
export function hiddenStateProblem(
  before: Snapshot,
  after: Snapshot,
  foundChanges: boolean,
  policy: Policy,
): string | undefined {
  const hidden = [...before.hiddenClasses, ...after.hiddenClasses];
  if (hidden.length === 0) return undefined;
  const reported = reportedClasses.get(policy) ?? new Set();
  const due = new Set(hidden.filter((name) => !foundChanges || !reported.has(name)));
  if (due.size === 0) return undefined;
  reportedClasses.set(policy, new Set([...reported, ...due]));
  return `a change may be missing, since the private fields of ${[...due].join(', ').slice(0, 200)} cannot be compared (give the class a toJSON(), or pass plain objects)`;
}

interface Difference {
  path: string;
  guard: Guard | undefined;
  old: Value | undefined;
  new: Value | undefined;
}

/** One entry for each field that differs, in at most `most` bytes. A list is one field. */
export function changeList(
  before: Snapshot,
  after: Snapshot,
  policy: Policy,
  capture: Capture,
  most: number,
): Change[] {
  if (before.truncated || after.truncated) capture.truncated = true;
  const floor = capture.bytes - most;
  const changes: Change[] = [];
  const whole = { path: '', guard: undefined, old: before.value, new: after.value };
  for (const difference of differences(whole, policy)) {
    const share = (capture.bytes - floor - ENTRY_BYTES) >> 2;
    if (share < 48) {
      capture.truncated = true;
      break;
    }
    capture.bytes -= ENTRY_BYTES;
    const change: Change = { path: capture.text(difference.path, share) };
    for (const side of ['old', 'new'] as const) {
      const value = difference[side];
      if (value !== undefined) change[side] = capture.valueAsText(value, share, difference.guard);
    }
    changes.push(change);
  }
  return changes;
}

function* differences(at: Difference, policy: Policy): Generator<Difference> {
  const sides = [at.old, at.new].filter((side) => side !== undefined);
  const maps = sides.filter(isObject) as Fields[];
  const isEntered = maps.length === sides.length && mayEnter(at.guard, maps);
  const names = isEntered ? namesIn(maps) : [];
  if (names.length === 0 && !isSame(at.old, at.new)) yield narrowed(at);
  for (const name of names) {
    const [old, current] = [member(at.old, name), member(at.new, name)];
    if (old === current) continue;
    const key = policy.key(name);
    const guard = maps.map((map) => memberGuard(policy, map, at.guard, key)).find(Boolean);
    const path = at.path === '' ? name : `${at.path}.${name}`;
    yield* differences({ path, guard, old, new: current }, policy);
  }
}

function namesIn([first = {}, second = {}]: Fields[]): string[] {
  const added = Object.keys(second).filter((name) => !Object.hasOwn(first, name));
  return Object.keys(first).concat(added);
}

/** Two values that were cut, perhaps at different points, are compared as far as both go. */
function isSame(old: Value | undefined, current: Value | undefined): boolean {
  if (isDeepStrictEqual(old, current)) return true;
  if (![old, current].every(mayBeCut)) return false;
  const [a, b] = [old, current].map((side) => {
    const text = JSON.stringify(side) ?? '';
    return text.includes(CUT) ? text.slice(0, text.indexOf(CUT) - 2) : undefined;
  });
  return (
    a !== undefined &&
    b !== undefined &&
    Math.min(a.length, b.length) > LONG &&
    (a.startsWith(b) || b.startsWith(a))
  );
}

function mayBeCut(value: Value | undefined): boolean {
  return typeof value === 'object' || (typeof value === 'string' && value.endsWith(CUT));
}

/** Of two long lists, only the stretch that differs, since the whole might be cut before it. */
function narrowed(at: Difference): Difference {
  const { old, new: current } = at;
  if (!Array.isArray(old) || !Array.isArray(current) || JSON.stringify(old).length < LONG)
    return at;
  // A command's argument is masked because of the words before it, so they stay together.
  if (old.some(isOption) || current.some(isOption)) return at;
  const shorter = Math.min(old.length, current.length);
  let [head, tail] = [0, 0];
  while (head < shorter && isDeepStrictEqual(old[head], current[head])) head++;
  while (head + tail < shorter && isDeepStrictEqual(old.at(-1 - tail), current.at(-1 - tail)))
    tail++;
  const stretch = (list: Value[]): Value[] => list.slice(head, list.length - tail);
  return { ...at, path: `${at.path}[${head}:]`, old: stretch(old), new: stretch(current) };
}

function member(map: Value | undefined, name: string): Value | undefined {
  return isObject(map) && Object.hasOwn(map, name) ? (map[name] as Value) : undefined;
}
