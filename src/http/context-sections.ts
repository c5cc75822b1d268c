import { types } from 'node:util';
import { overlay, ownFields } from '../record/event.js';

/** An `exp` claim counts seconds. No time in milliseconds since 1973 is this small. */
const SECONDS_BELOW = 1e11;

function isSection(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null || types.isProxy(value)) return false;
  return [Object.prototype, null].includes(Object.getPrototypeOf(value));
}

/** `more` over `context`. Two sections of one name become one. */
export function mergeSections(
  context: Record<string, unknown>,
  more: unknown,
): Record<string, unknown> {
  const merged = Object.entries(ownFields(more)).map(([name, value]) => [
    name,
    isSection(value) ? overlay(isSection(context[name]) ? context[name] : {}, value) : value,
  ]);
  return overlay(context, Object.fromEntries(merged));
}

/** The sections as they are written: none is empty, and each `expiry` says how long is left. */
export function finishSections(context: Record<string, unknown>): Record<string, unknown> {
  const finished = Object.entries(context).map(([name, value]) => {
    if (!isSection(value)) return [name, value];
    if (Object.values(value).every((member) => member == null || member === ''))
      return [name, undefined];
    return [name, withRemaining(value)];
  });
  return withRemaining(Object.fromEntries(finished));
}

function withRemaining(section: Record<string, unknown>): Record<string, unknown> {
  const { expiry } = section;
  let date: Date | undefined;
  if (typeof expiry === 'number') date = new Date(expiry < SECONDS_BELOW ? expiry * 1000 : expiry);
  else if (types.isDate(expiry) || (typeof expiry === 'string' && /^\d{4}-/.test(expiry)))
    date = new Date(expiry);
  if (!date || Number.isNaN(date.getTime())) return section;
  return { ...section, expiry: date.toISOString(), expiryRemaining: date.getTime() - Date.now() };
}
