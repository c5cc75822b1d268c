import { types } from 'node:util';
import { Capture } from '../record/capture.js';
import { withoutLastWord } from '../record/fit-text.js';
import type { Policy } from '../record/policy.js';

/** The most of a body that is recorded, and the most that is held to find it. */
const RECORDED_BYTES = 8 * 1024;
const HELD_BYTES = 64 * 1024;

export const isForm = (contentType: unknown): boolean =>
  contentType !== undefined && /x-www-form-urlencoded/i.test(String(contentType));

/** Only JSON and plain text: in markup, uploads and compressed data, secrets cannot be found. */
const isReadable = (contentType: string): boolean =>
  /^\s*(?:[^;]*json|text\/plain)\s*(?:;|$)/i.test(contentType);

/** Keeps the start of a body as it passes. */
export class BodyTap {
  /** The body's fields, where only they are seen and not its bytes. */
  fields: Record<string, unknown> | undefined;
  readonly #chunks: Buffer[] = [];
  #size = 0;
  #wasSkipped = false;

  add(chunk: unknown): void {
    if (this.#size >= HELD_BYTES || !(typeof chunk === 'string' || types.isUint8Array(chunk)))
      return;
    const copy = Buffer.from(
      typeof chunk === 'string' ? chunk.slice(0, HELD_BYTES) : chunk.subarray(0, HELD_BYTES),
    );
    this.#chunks.push(copy);
    this.#size += copy.length;
  }

  /** There is a body that cannot be looked at, so only its type is recorded. */
  skip(): void {
    this.#wasSkipped = true;
  }

  get text(): string {
    const text = Buffer.concat(this.#chunks).toString();
    return this.#size >= HELD_BYTES ? withoutLastWord(text) : text;
  }

  content(contentType: unknown, contentEncoding: unknown, scrub = (text: string) => text): unknown {
    if (this.#size === 0 && !this.#wasSkipped) return undefined;
    const type = String(contentType ?? 'text/plain').split(';', 1)[0] ?? '';
    if (this.#wasSkipped || contentEncoding || !isReadable(type)) return `[${type}]`;
    const { text } = this;
    try {
      return JSON.parse(text, (_, value) => (typeof value === 'string' ? scrub(value) : value));
    } catch {
      // Personal keys are found only in what parses.
      return /^\s*[[{]/.test(text) ? '[JSON that is too long or malformed]' : scrub(text);
    }
  }
}

/** The bodies of one exchange. A tap is there only if its body will be recorded. */
export interface Bodies {
  readonly request: BodyTap | undefined;
  readonly response: BodyTap | undefined;
}

/** As text, so that names which a client chose do not become fields in an index. */
export function bodyText(body: unknown, policy: Policy): string | undefined {
  if (body === undefined) return undefined;
  return new Capture(policy, 8 * RECORDED_BYTES, 0).valueAsText(body, RECORDED_BYTES);
}
