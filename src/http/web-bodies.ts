// The bodies of the Fetch API can be read only once, so they are looked at without being taken.
import { types } from 'node:util';
import type { BodyTap } from './bodies.js';

/** Bun and Deno send a body as a stream, with no length, once it has been looked at. */
const MAY_LOOK = !process.versions.bun && !process.versions.deno;

/** Feeds the tap with a body that the application reads whole. One that it streams is not seen. */
export function tapRequest(request: Request, tap: BodyTap): void {
  let isSeen = false;
  const see = (method: string, body: unknown): void => {
    // One of these methods may call another.
    if (isSeen) return;
    isSeen = true;
    if (method === 'formData') tap.fields = fieldsOf(body as FormData);
    else if (method === 'json') tap.add(JSON.stringify(body));
    else tap.add(types.isArrayBuffer(body) ? new Uint8Array(body) : body);
  };
  for (const method of ['text', 'json', 'formData', 'arrayBuffer', 'bytes']) {
    const read = Reflect.get(request, method) as (() => Promise<unknown>) | undefined;
    if (!read) continue;
    const value = (): unknown => read.call(request).then((body) => (see(method, body), body));
    Object.defineProperty(request, method, { value, configurable: true, writable: true });
  }
}

function fieldsOf(form: FormData): Record<string, unknown> {
  const fields: Record<string, unknown[]> = Object.create(null);
  for (const [name, value] of form) (fields[name] ??= []).push(value);
  return fields;
}

/** Feeds the tap with a body that was given whole, such as that of `Response.json`. No stream is read. */
export function tapResponse(response: Response, tap: BodyTap): void {
  if (!response.headers.has('content-type')) return;
  const whole = MAY_LOOK ? wholeBodyOf(response) : undefined;
  if (typeof whole === 'string' || types.isUint8Array(whole)) tap.add(whole);
  else if (whole !== null) tap.skip();
}

/**
 * `null` if there is no body. No public member tells a whole body from a stream without pulling from
 * it, so this looks where two implementations keep one: @hono/node-server, and Node.js before 24.
 */
function wholeBodyOf(response: Response): unknown {
  const cache = hiddenIn<[status: number, body: unknown]>(response, 'cache');
  if (cache) return cache[1];
  if (!response.body) return null;
  return hiddenIn<{ body?: { source: unknown } }>(response, 'state')?.body?.source ?? undefined;
}

function hiddenIn<Value>(holder: object, name: string): Value | undefined {
  const key = Object.getOwnPropertySymbols(holder).find(({ description }) => description === name);
  return key && Reflect.get(holder, key);
}
