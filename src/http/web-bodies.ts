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
export async function tapResponse(response: Response, tap: BodyTap): Promise<void> {
  if (!response.headers.has('content-type')) return;
  const whole = MAY_LOOK ? await wholeBodyOf(response) : undefined;
  if (typeof whole === 'string' || types.isUint8Array(whole)) tap.add(whole);
  else if (whole !== null) tap.skip();
}

interface ByteQueue {
  closeRequested: boolean;
  queueTotalSize: number;
  queue?: { peek?(): { buffer: ArrayBuffer; byteOffset: number; byteLength: number } | undefined };
}

/**
 * `null` if there is no body. No public member tells a whole body from a stream without pulling from
 * it, so this looks where each implementation keeps one. With any other, only the type is recorded.
 */
async function wholeBodyOf(response: Response): Promise<unknown> {
  // The light Response of @hono/node-server.
  const light = hiddenIn<unknown[]>(response, 'cache');
  if (light) return light[1];
  if (!response.body) return null;
  // Node.js 20 and 22 keep what they were given.
  const state = hiddenIn<{ body?: { source: unknown } }>(response, 'state');
  if (state) return state.body?.source ?? undefined;
  // Node.js 24 queues it as one chunk, and closes the stream a microtask later.
  await Promise.resolve();
  const stream = hiddenIn<{ controller?: object }>(response.body, 'kState');
  const bytes = hiddenIn<ByteQueue>(stream?.controller ?? {}, 'kState');
  const chunk = bytes?.closeRequested ? bytes.queue?.peek?.() : undefined;
  if (!chunk?.buffer || chunk.byteLength !== bytes?.queueTotalSize) return undefined;
  return new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength);
}

function hiddenIn<Value>(holder: object, name: string): Value | undefined {
  const key = Object.getOwnPropertySymbols(holder).find(({ description }) => description === name);
  return key && Reflect.get(holder, key);
}
