import { type CheckedEvent, mergeActors } from '../record/event.js';
import type { Entry } from '../record/stamp.js';

/** One level of what events inherit: a request, or a call of `withContext`. */
export interface Inheritance {
  readonly parent: Inheritance | undefined;
  /** The actor, the tenant and the correlation. Read late, since a request learns its actor late. */
  readonly fields: CheckedEvent;
  /** The request that this level is, or that was being handled when it was opened. */
  readonly request?: { readonly hasEnded: boolean } | undefined;
  /** The function that `withContext` was given, while that call lasts. */
  callback?: unknown;
}

/** A level for `withContext`. One that is opened after a request's end is no part of that request. */
export function levelInside(parent: Inheritance | undefined, fields: CheckedEvent): Inheritance {
  const request = parent?.request;
  return { parent, fields, request: request?.hasEnded ? undefined : request, callback: undefined };
}

/**
 * Gives the entry what the levels hold. Its own fields come first, then the innermost level's.
 * Unless the levels are `certain` to be the caller's, an actor from an ended request is marked.
 */
export function inherit(entry: Entry, from: Inheritance | undefined, certain: boolean): Entry {
  if (!from) return entry;
  const actors = entry.actor ? [entry.actor] : [];
  let isNamed = entry.actor?.actorUID !== undefined;
  for (let level: Inheritance | undefined = from; level; level = level.parent) {
    const { actor, tenantId, correlation, misfits, problems } = level.fields;
    if (!certain && !isNamed && level.request?.hasEnded) entry.afterRequest = true;
    isNamed ||= actor?.actorUID !== undefined;
    if (actor) actors.push(actor);
    if (tenantId !== undefined) entry.tenantId ??= tenantId;
    if (correlation)
      entry.correlation = entry.correlation
        ? { ...correlation, ...entry.correlation }
        : correlation;
    if (misfits) entry.misfits = { ...misfits, ...entry.misfits };
    if (problems) entry.problems = [...problems, ...(entry.problems ?? [])];
  }
  // From the outside in, since a level with no `actorUID` describes the one around it.
  if (actors.length > 0) entry.actor = actors.reduceRight(mergeActors);
  return entry;
}
