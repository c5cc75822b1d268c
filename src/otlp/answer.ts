import { codeOf, messageOf } from '../errors.js';
import { escapeControls } from '../formats/escape.js';
import { parseJson } from '../io/json-text.js';
import { MASK, SecretNames } from '../masking/secret-names.js';
import { maskText } from '../masking/secret-text.js';
import type { Observed } from './exporter-driver.js';

export interface Acceptance {
  accepted: true;
  /** How many of the records were rejected all the same. */
  rejected: number;
  warning: Error | undefined;
}

export interface Refusal {
  accepted: false;
  /** `refused` is often about the records, and `unavailable` seldom. */
  kind: 'refused' | 'too large' | 'unavailable';
  /** Its message is safe to show and to store. */
  error: unknown;
  retryAfterMillis: number;
}

export type Answer = Acceptance | Refusal;

const RESOURCE_EXHAUSTED = 8;
const UNAVAILABLE = [301, 302, 303, 307, 308, 401, 404, 405, 407, 408, 429, 502, 503, 504];
const UNAVAILABLE_GRPC = [1, 4, RESOURCE_EXHAUSTED, 10, 11, 12, 14, 15, 16];
/** A receiver that asks for fewer requests gets a pause, even if it names none. */
const BUSY_MILLIS = 100;
const MAX_RETRY_AFTER_MILLIS = 60_000;
const HTML =
  /^\s*(<\?xml[^>]*>\s*)?<(!doctype html|!--|(html|head|body|meta|title|link|style|script|iframe|form|table|center|div|span|h[1-6]|br|p|a)[\s/>])/i;
const MAX_TEXT = 500;
const NAMES = new SecretNames([]);

/** What an exporter's success comes to. */
export function answerOfSuccess(observed: Observed): Answer {
  const { response, body, partialSuccess } = observed;
  if (/html/i.test(response?.headers['content-type'] ?? '') || HTML.test(body?.toString() ?? '')) {
    const text = `HTTP ${response?.statusCode} with a web page, such as a proxy's sign-in page`;
    return { accepted: false, kind: 'unavailable', error: new Error(text), retryAfterMillis: 0 };
  }
  const { rejectedLogRecords, errorMessage } = partialSuccess ?? {};
  const warning = errorMessage ? new Error(safeText(String(errorMessage), observed)) : undefined;
  return { accepted: true, rejected: Math.max(0, Number(rejectedLogRecords) || 0), warning };
}

export function answerOfFailure(thrown: unknown, observed: Observed): Refusal {
  const { response, body } = observed;
  const code = response?.statusCode ?? codeOf(thrown);
  // The stock exporters put the response's body in `data`.
  const said = textOf(body ?? (thrown as { data?: unknown } | undefined)?.data);
  const summary = response ? `HTTP ${code} ${response.statusMessage}` : messageOf(thrown);
  const text = safeText(said ? `${summary}: ${said}` : summary, observed);
  const described = Object.assign(new Error(text, { cause: thrown }), { code });
  const error = text === messageOf(thrown) ? thrown : described;
  const retryAfter = response?.headers['retry-after'] ?? '';
  const asked = Number(retryAfter) * 1000 || Date.parse(retryAfter) - Date.now() || 0;
  const least = code === 429 || code === RESOURCE_EXHAUSTED ? BUSY_MILLIS : 0;
  const retryAfterMillis = Math.min(Math.max(asked, least), MAX_RETRY_AFTER_MILLIS);
  return { accepted: false, kind: kindOf(code, text), error, retryAfterMillis };
}

function kindOf(code: unknown, text: string): Refusal['kind'] {
  const namesSize = /larger than|too large|exceeds max/i.test(text);
  if (code === 413 || (code === RESOURCE_EXHAUSTED && namesSize)) return 'too large';
  if (typeof code !== 'number') return 'unavailable';
  return UNAVAILABLE.includes(code) || UNAVAILABLE_GRPC.includes(code) ? 'unavailable' : 'refused';
}

/** The message of a `Status` in JSON or protobuf, or else the body as it is. */
function textOf(body: unknown): string {
  if (typeof body !== 'string' && !Buffer.isBuffer(body)) return '';
  const text = body.toString().slice(0, 4096);
  const message = (parseJson(text) as { message?: unknown } | undefined)?.message;
  if (typeof message === 'string') return message;
  // In protobuf the message follows the code and its own length, which is one byte or two.
  return text === '{}' ? '' : text.replace(/^(\x08.)?\x12\ufffd?./s, '').trim();
}

/** Bounded and escaped, and without the credentials that a receiver may quote. */
function safeText(text: string, { request, endpoint = '' }: Observed): string {
  const headers = Object.entries(request?.getHeaders() ?? {})
    .filter(([name]) => !['host', 'content-type', 'user-agent'].includes(name))
    .map(([, value]) => value);
  const inUrl = endpoint.replace(/\/\/([^/@]*@)?[^/]*/, '//$1');
  const secrets = [inUrl, ...headers].join(' ').match(/[^\s/:@?&=,]{8,}/g) ?? [];
  let masked = text.slice(0, 4096);
  for (const secret of secrets) masked = masked.replaceAll(secret, MASK);
  const safe = escapeControls(maskText(masked, NAMES));
  return (safe.length > MAX_TEXT ? `${safe.slice(0, MAX_TEXT)}…` : safe).toWellFormed();
}
