import { isObject } from '../options.js';
import { bareAddress } from './address.js';
import { read, simplify } from './simplify.js';
import { toHrTime } from './time.js';
import type { Activity, Actor, EventDetails } from './types.js';

export const SEVERITY_NUMBERS = { DEBUG: 5, INFO: 9, WARN: 13, ERROR: 17 } as const;
export const ACTOR_TEXTS = ['X-Forwarded-For', 'userAgent', 'hostname'] as const;
const ACTOR_FIELDS = ['actorUID', 'type', 'name', 'impersonatorUID', 'ip', ...ACTOR_TEXTS];
const ACTOR_TYPES: readonly unknown[] = ['user', 'service', 'system', 'agent'];
const CHOICES: Record<'outcome' | 'activity' | 'severity', readonly unknown[]> = {
  outcome: ['success', 'failure', 'denied', 'unknown'],
  activity: ['create', 'read', 'update', 'delete', 'login', 'logout'],
  severity: Object.keys(SEVERITY_NUMBERS),
};

/** An event whose fields can be read without surprises. Their members are still the caller's. */
export interface CheckedEvent extends EventDetails<unknown> {
  action?: string | undefined;
  /** The actor was inherited from a request that had ended. */
  afterRequest?: true | undefined;
  /** What `before` and `after` said of the activity, where they were taken away. */
  impliedActivity?: Activity | undefined;
  /** What was wrong with the event, for `onError`. */
  problems?: string[];
  /** The values that had no place in the `audit` node. They are kept as an attribute. */
  misfits?: Record<string, unknown>;
}

type CheckedInherited = CheckedEvent & { fresh?: boolean };

/** A shallow copy that survives getters which throw. Anything but an object gives an empty one. */
export function ownFields(source: unknown): Record<string, unknown> {
  if (typeof source !== 'object' || source === null || ArrayBuffer.isView(source)) return {};
  try {
    return { ...source };
  } catch {
    try {
      return Object.fromEntries(Object.keys(source).map((key) => [key, read(source, key)]));
    } catch {
      return {};
    }
  }
}

/** Copies an event and sets aside each field that is not what it should be. Never throws. */
export function checkEvent(input: unknown, { complete = true } = {}): CheckedEvent {
  const event = checkFields(input, takeField);
  if (complete && !event.action) (event.problems ??= []).push('"action" is missing');
  if (complete && !event.entity) (event.problems ??= []).push('"entity" is missing');
  return event;
}

/** As `checkEvent`, for the argument of `withContext`. */
export function checkInherited(input: unknown): CheckedInherited {
  return checkFields(input, takeInheritedField);
}

function checkFields(input: unknown, take: typeof takeField): CheckedEvent {
  const fields = ownFields(input);
  const event: CheckedEvent = {};
  if (Object(input) !== input && input !== undefined)
    setAside(event, 'event', input, 'is not an object');
  for (const name of Object.keys(fields)) {
    const value = fields[name];
    if (value === undefined || value === null) continue;
    try {
      take(event, name, value);
    } catch {
      setAside(event, name, value, 'cannot be read');
    }
  }
  return event;
}

function takeInheritedField(event: CheckedInherited, name: string, value: {}): void {
  if (name === 'reason' || name === 'activity') setAside(event, name, value, 'is not inherited');
  else if (name !== 'fresh') takeField(event, name, value);
  else if (typeof value === 'boolean') event.fresh = value;
  else setAside(event, name, value, 'is neither true nor false');
}

function takeField(event: CheckedEvent, name: string, value: {}): void {
  switch (name) {
    case 'action':
    case 'entity':
    case 'entityId':
    case 'entityName':
    case 'category':
    case 'context':
    case 'error':
    case 'before':
    case 'after':
      event[name] = value as string;
      return;
    case 'actor':
      event.actor = checkActor(event, value);
      return;
    case 'correlation':
      if (!isObject(value) || ArrayBuffer.isView(value))
        return setAside(event, name, value, 'is not a map');
      event.correlation = overlay(undefined, value);
      return;
    case 'outcome':
    case 'activity':
    case 'severity':
      if (!CHOICES[name].includes(value))
        return setAside(event, name, value, `is none of ${CHOICES[name].join(', ')}`);
      event[name] = value as never;
      return;
    case 'tenantId': {
      const id = idOf(value);
      if (id === undefined) return setAside(event, name, value, 'is not a string or a number');
      if (id !== '') event.tenantId = id;
      return;
    }
    case 'reason':
      if (typeof value !== 'string') return setAside(event, name, value, 'is not a string');
      if (value !== '') event.reason = value;
      return;
    case 'timestamp':
      event.timestamp = toHrTime(value);
      if (!event.timestamp) setAside(event, name, value, 'is not a time from 1970 to 2262');
      return;
    case 'auditId':
      if (typeof value !== 'string' || !/^[!#-[\]-~]{1,128}$/.test(value)) {
        return setAside(
          event,
          name,
          value,
          'is not 1 to 128 ASCII characters without spaces or quotes',
        );
      }
      event.auditId = value;
      return;
    default:
      setAside(event, name, value, 'is not a field of an event');
  }
}

function checkActor(event: CheckedEvent, input: {}): Actor {
  if (typeof input !== 'object') return { actorUID: input as string };
  const fields = ownFields(input);
  // A model's fields are often getters of its class.
  if (!('actorUID' in fields) && 'actorUID' in input) fields.actorUID = input.actorUID;
  if (!('impersonatorUID' in fields) && 'impersonatorUID' in input)
    fields.impersonatorUID = read(input, 'impersonatorUID');
  const actor: Actor = {};
  for (const name of Object.keys(fields)) {
    const value = fields[name];
    if (value !== undefined && value !== null && value !== '')
      takeActorField(event, actor, name, value);
  }
  return actor;
}

function takeActorField(event: CheckedEvent, actor: Actor, name: string, value: {}): void {
  switch (name) {
    case 'actorUID':
    case 'X-Forwarded-For':
    case 'userAgent':
    case 'hostname':
      actor[name] = value as string;
      return;
    case 'type':
      if (!ACTOR_TYPES.includes(value))
        return setAside(event, 'actor.type', value, `is none of ${ACTOR_TYPES.join(', ')}`);
      actor.type = value as 'user';
      return;
    case 'name':
      // A name of the wrong type is personal all the same.
      if (typeof value !== 'string')
        return setAside(event, 'actor.name', { personalInfo: value }, 'is not a string');
      actor.name = value;
      return;
    case 'impersonatorUID': {
      const id = idOf(value);
      if (id === undefined)
        return setAside(event, 'actor.impersonatorUID', value, 'is not a string or a number');
      actor.impersonatorUID = id;
      return;
    }
    case 'ip': {
      const ip = typeof value === 'string' ? bareAddress(value) : undefined;
      if (!ip) return setAside(event, 'actor.ip', value, 'is not an IP address');
      actor.ip = ip;
      return;
    }
    default:
      setAside(event, `actor.${name}`, value, `is none of ${ACTOR_FIELDS.join(', ')}`);
  }
}

function setAside(event: CheckedEvent, name: string, value: unknown, why: string): void {
  (event.misfits ??= Object.create(null))[name] = value;
  event.problems ??= [];
  if (event.problems.length < 8) event.problems.push(`${JSON.stringify(name.slice(0, 64))} ${why}`);
}

/** `more` over `base`. The actor, the correlation and the context are merged key by key. */
export function mergeEvents(base: CheckedEvent, more: CheckedEvent): CheckedEvent {
  const merged = { ...base, ...more };
  if (more.actor?.actorUID !== undefined) merged.afterRequest = undefined;
  if (base.actor) merged.actor = mergeActors(base.actor, more.actor);
  for (const name of ['correlation', 'context', 'misfits'] as const) {
    if (base[name] && more[name]) merged[name] = overlay(base[name], more[name]);
  }
  if (base.problems && more.problems) merged.problems = [...base.problems, ...more.problems];
  return merged;
}

/** The activity of an event that sets none. */
export function impliedActivityOf({
  before,
  after,
  impliedActivity,
}: CheckedEvent): Activity | undefined {
  if (before === undefined) return after === undefined ? impliedActivity : 'create';
  return after === undefined ? 'delete' : 'update';
}

/** Takes `before` and `after` off the event, for work that has failed or is not done yet. */
export function withoutChanges<Event extends CheckedEvent>(event: Event): Event {
  // `before` alone may be an update that did not get as far as its `after`.
  if (event.after !== undefined) event.impliedActivity = impliedActivityOf(event);
  event.before = event.after = undefined;
  return event;
}

/** `more` over `base`, key by key. Another `actorUID` does not take on what described the first. */
export function mergeActors(base: Actor, more: Actor | undefined): Actor {
  if (!more) return base;
  // Not a spread of two, whose result Node.js 20 is slow to make and slow to read.
  if (!areDifferentIds(base.actorUID, more.actorUID)) return Object.assign({}, base, more);
  const { type, name, impersonatorUID } = more;
  return Object.assign({}, base, more, { type, name, impersonatorUID });
}

function areDifferentIds(one: unknown, other: unknown): boolean {
  return one !== undefined && other !== undefined && one !== other && idOf(one) !== idOf(other);
}

/** The text of a string, a number, or an object that stands for one, as MongoDB's ids do. */
function idOf(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  if (typeof value === 'number') return Number.isFinite(value) ? String(value) : undefined;
  if (typeof value !== 'object' && typeof value !== 'bigint') return undefined;
  try {
    const simple = simplify(value, 256);
    // `simplify` puts what it cannot show in brackets, as in `[Promise]`.
    return typeof simple === 'string' && !simple.startsWith('[') ? simple : undefined;
  } catch {
    return undefined;
  }
}

/** Like a spread, except that `undefined` replaces nothing. */
export function overlay(base: unknown, more: unknown): Record<string, never> {
  const given = Object.entries(ownFields(more)).filter(([, value]) => value !== undefined);
  return { ...ownFields(base), ...Object.fromEntries(given) } as Record<string, never>;
}
