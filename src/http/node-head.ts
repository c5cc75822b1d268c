import { OutgoingMessage, type ServerResponse } from 'node:http';

/** The headers that `writeHead` takes: a map, a list of pairs, or names and values in turn. */
export type GivenHeaders = Record<string, unknown> | unknown[];

/** Where Node.js keeps what `setHeader` has set. It is `null` before the first call. */
const SET_HEADERS = Object.getOwnPropertySymbols(new OutgoingMessage()).find(
  (symbol) => symbol.description === 'kOutHeaders',
) as symbol;

/**
 * Sets `Audit-ID` and changes nothing else. `setHeader` alone would: after it, `writeHead` merges its
 * headers by name, which loses a repeated one and refuses a list of pairs. So while ours is the only
 * header, it joins those given to `writeHead`. `getHeader` does not know those, so `onGiven` gets them.
 */
export function setAuditId(
  response: ServerResponse,
  id: string,
  onGiven: (headers: GivenHeaders) => void,
): void {
  const isFirst = Reflect.get(response, SET_HEADERS) === null;
  response.setHeader('Audit-ID', id);
  if (!isFirst) return;
  const writeHead = response.writeHead as (...args: unknown[]) => never;
  response.writeHead = (...args: unknown[]) => {
    const at = typeof args[1] === 'string' || args[2] != null ? 2 : 1;
    const given = args[at] as GivenHeaders | undefined;
    if (typeof given !== 'object' || given === null || !hasOnly(response, id))
      return writeHead.apply(response, args);
    if (headerIn(given, 'audit-id') === undefined) args[at] = withAuditId(given, id);
    onGiven(given);
    const ours: unknown = Reflect.get(response, SET_HEADERS);
    Reflect.set(response, SET_HEADERS, null);
    try {
      return writeHead.apply(response, args);
    } finally {
      // Unless middleware under ours has set headers meanwhile.
      if (Reflect.get(response, SET_HEADERS) === null) Reflect.set(response, SET_HEADERS, ours);
    }
  };
}

function hasOnly(response: ServerResponse, id: string): boolean {
  return response.getHeaderNames().length === 1 && response.getHeader('audit-id') === id;
}

function withAuditId(given: GivenHeaders, id: string): GivenHeaders {
  if (!Array.isArray(given)) return { 'Audit-ID': id, ...given };
  return Array.isArray(given[0]) ? [['Audit-ID', id], ...given] : ['Audit-ID', id, ...given];
}

/** `name` is in lower case. */
export function headerIn(given: GivenHeaders, name: string): unknown {
  const isName = (key: unknown): boolean =>
    typeof key === 'string' && key.length === name.length && key.toLowerCase() === name;
  if (!Array.isArray(given)) {
    const key = Object.keys(given).find(isName);
    return key && given[key];
  }
  const list = Array.isArray(given[0]) ? given.flat() : given;
  return list.find((_, at) => at % 2 === 1 && isName(list[at - 1]));
}
