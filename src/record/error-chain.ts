import { isError, read } from './simplify.js';

export const MAX_ERRORS = 16;

/** An error, then its causes and the members of an `AggregateError`: at most `most` in all. */
export function errorChain(
  thrown: unknown,
  most: number,
): { errors: unknown[]; complete: boolean } {
  const errors = new Set([thrown]);
  // A Set's loop visits what is added on the way, and a cycle of causes adds nothing.
  for (const error of errors) {
    for (const cause of causesOf(error)) {
      if (cause == null || errors.has(cause)) continue;
      if (errors.size >= most) return { errors: [...errors], complete: false };
      errors.add(cause);
    }
  }
  return { errors: [...errors], complete: true };
}

function causesOf(error: unknown): unknown[] {
  try {
    if (typeof error !== 'object' || error === null) return [];
    const members = isError(error) && read(error, 'errors');
    return [read(error, 'cause'), ...(Array.isArray(members) ? members.slice(0, MAX_ERRORS) : [])];
  } catch {
    return []; // A revoked proxy, which the entry itself shows as unreadable.
  }
}

/**
 * The members of some errors, if a message may quote one of them. A validator or a database often
 * quotes a value without naming its field, while a member of the error has both.
 */
export function quotableMembers(errors: readonly unknown[]): Record<string, unknown>[] {
  const objects = errors.filter((error) => typeof error === 'object' && error !== null);
  const quotes = (message: unknown): boolean =>
    typeof message === 'string' && /["'`]|received|with value/.test(message.slice(0, 1024));
  if (!objects.some((error) => quotes(read(error, 'message')))) return [];
  return objects.flatMap((error) => {
    try {
      const members = Object.keys(error)
        .slice(0, 32)
        .map((key) => [key, read(error, key)]);
      return members.length > 0 ? [Object.fromEntries(members)] : [];
    } catch {
      return [];
    }
  });
}
