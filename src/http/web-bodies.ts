// The bodies of the Fetch API can be read only once, so they are looked at without being taken.
import { types } from 'node:util';
import { nextTurn } from '../io/timers.js';
import { type BodyTap, isReadable } from './bodies.js';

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

/** Feeds the tap from a copy of a body that was given whole, such as that of `Response.json`. */
export async function tapResponse(response: Response, tap: BodyTap): Promise<void> {
  const type = response.headers.get('content-type');
  if (type === null || (MAY_LOOK && !response.body)) return;
  const whole =
    MAY_LOOK && isReadable(type) && mayBeWhole(response) && (await readWhole(response.clone()));
  if (whole) tap.add(whole);
  else tap.skip();
}

/** Text and buffers become byte streams. What an application streams is nearly always another kind. */
function mayBeWhole({ type, body }: Response): boolean {
  try {
    body?.getReader({ mode: 'byob' }).releaseLock();
    return type === 'default';
  } catch {
    return false;
  }
}

/** A whole body is one chunk, which is there at once. */
async function readWhole(copy: Response): Promise<Uint8Array | undefined> {
  const reader = (copy.body as ReadableStream<Uint8Array>).getReader();
  const read = async (): Promise<Uint8Array | undefined> => {
    const { value } = await reader.read();
    return (await reader.read()).done ? value : undefined;
  };
  const whole = await Promise.race([read().catch(() => undefined), nextTurn()]);
  reader.cancel().catch(() => {});
  return whole ?? undefined;
}
