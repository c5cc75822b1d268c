import { isObject } from '../options.js';
import { bareAddress } from './address.js';
import { read } from './simplify.js';
import { toHrTime } from './time.js';
import type { Actor, EventDetails } from './types.js';

export const SEVERITY_NUMBERS = { DEBUG: 5, INFO: 9, WARN: 13, ERROR: 17 } as const;
export const OUTCOMES: readonly unknown[] = ['success', 'failure', 'unknown'];
export const ACTOR_TEXTS = ['X-Forwarded-For', 'userAgent', 'hostname'] as const;

/** An event whose fields can be read without surprises. Their members are still the caller's. */
export interface CheckedEvent extends EventDetails<unknown> {
  action?: string | undefined;
  /** What was wrong with the event, for `onError`. */
  problems?: string[];
  /** The values that had no place in the `audit` node. They are kept as an attribute. */
  misfits?: Record<string, unknown>;
}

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
  const fields = ownFields(input);
  const event: CheckedEvent = {};
  if (Object(input) !== input && input !== undefined)
    setAside(event, 'event', input, 'is not an object');
  for (const name of Object.keys(fields)) {
    const value = fields[name];
    if (value === undefined || value === null) continue;
    try {
      takeField(event, name, value);
    } catch {
      setAside(event, name, value, 'cannot be read');
    }
  }
  if (complete && !event.action) (event.problems ??= []).push('"action" is missing');
  if (complete && !event.entity) (event.problems ??= []).push('"entity" is missing');
  return event;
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
      if (!OUTCOMES.includes(value))
        return setAside(event, name, value, `is none of ${OUTCOMES.join(', ')}`);
      event.outcome = value as 'success';
      return;
    case 'severity':
      if (typeof value !== 'string' || !Object.hasOwn(SEVERITY_NUMBERS, value)) {
        return setAside(event, name, value, 'is none of DEBUG, INFO, WARN, ERROR');
      }
      event.severity = value as 'INFO';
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
  const actor: Actor = {};
  for (const name of Object.keys(fields)) {
    const value = fields[name];
    if (value === undefined || value === null || value === '') continue;
    if (name === 'actorUID' || (ACTOR_TEXTS as readonly string[]).includes(name)) {
      actor[name as keyof Actor] = value as string;
    } else if (name === 'ip') {
      const ip = typeof value === 'string' ? bareAddress(value) : undefined;
      if (ip) actor.ip = ip;
      else setAside(event, 'actor.ip', value, 'is not an IP address');
    } else
      setAside(event, `actor.${name}`, value, `is none of actorUID, ip, ${ACTOR_TEXTS.join(', ')}`);
  }
  return actor;
}

function setAside(event: CheckedEvent, name: string, value: unknown, why: string): void {
  (event.misfits ??= Object.create(null))[name] = value;
  event.problems ??= [];
  if (event.problems.length < 8) event.problems.push(`${JSON.stringify(name.slice(0, 64))} ${why}`);
}

/** `more` over `base`. The actor, the correlation and the context are merged key by key. */
export function mergeEvents(base: CheckedEvent, more: CheckedEvent): CheckedEvent {
  const merged = { ...base, ...more };
  for (const name of ['actor', 'correlation', 'context', 'misfits'] as const) {
    if (base[name] && more[name]) merged[name] = overlay(base[name], more[name]);
  }
  if (base.problems && more.problems) merged.problems = [...base.problems, ...more.problems];
  return merged;
}

/** Like a spread, except that `undefined` replaces nothing. */
export function overlay(base: unknown, more: unknown): Record<string, never> {
  const given = Object.entries(ownFields(more)).filter(([, value]) => value !== undefined);
  return { ...ownFields(base), ...Object.fromEntries(given) } as Record<string, never>;
}
