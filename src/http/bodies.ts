import type { ServerResponse } from 'node:http';
import { Capture } from '../record/capture.js';
import { withoutLastWord } from '../record/fit-text.js';
import type { Policy } from '../record/policy.js';

/** The most of a body that is recorded, and the most that is held to find it. */
const RECORDED_BYTES = 8 * 1024;
const HELD_BYTES = 64 * 1024;

export const isForm = (contentType: unknown): boolean =>
  contentType !== undefined && /x-www-form-urlencoded/i.test(String(contentType));

/** Keeps the start of a body as it passes. */
export class BodyTap {
  readonly #chunks: Buffer[] = [];
  #size = 0;

  add(chunk: unknown): void {
    if (this.#size >= HELD_BYTES || !(typeof chunk === 'string' || chunk instanceof Uint8Array))
      return;
    const copy = Buffer.from(
      typeof chunk === 'string' ? chunk.slice(0, HELD_BYTES) : chunk.subarray(0, HELD_BYTES),
    );
    this.#chunks.push(copy);
    this.#size += copy.length;
  }

  get text(): string {
    const text = Buffer.concat(this.#chunks).toString();
    return this.#size >= HELD_BYTES ? withoutLastWord(text) : text;
  }

  /** Only JSON and plain text: in markup, uploads and compressed data, secrets cannot be found. */
  content(contentType: unknown, contentEncoding: unknown): unknown {
    if (this.#size === 0) return undefined;
    const type = String(contentType ?? 'text/plain').split(';', 1)[0] ?? '';
    if (contentEncoding || !/json$|^text\/plain$/i.test(type.trim())) return `[${type}]`;
    const { text } = this;
    try {
      return JSON.parse(text);
    } catch {
      // Personal keys are found only in what parses.
      return /^\s*[[{]/.test(text) ? '[JSON that is too long or malformed]' : text;
    }
  }
}

export function tapResponse(response: ServerResponse): BodyTap {
  const tap = new BodyTap();
  for (const method of ['write', 'end'] as const) {
    const original = response[method] as (...args: unknown[]) => never;
    response[method] = (...args: unknown[]) => {
      tap.add(args[0]);
      return original.apply(response, args);
    };
  }
  return tap;
}

/** As text, so that names which a client chose do not become fields in an index. */
export function bodyText(body: unknown, policy: Policy): string | undefined {
  if (body === undefined) return undefined;
  return new Capture(policy, 8 * RECORDED_BYTES, 0).valueAsText(body, RECORDED_BYTES);
}
