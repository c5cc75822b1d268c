import type { Capture } from './capture.js';
import { MAX_ERRORS, errorChain } from './error-chain.js';
import { read } from './simplify.js';
import type { ErrorDetails } from './types.js';

/** What OTLP/JSON spends on one entry besides its texts. */
const ENTRY_BYTES = 140;

/** The error, then its causes and the members of an `AggregateError`, in at most `most` bytes. */
export function errorList(
  thrown: unknown,
  capture: Capture,
  most: number,
  scrub = (text: string): string => text,
): ErrorDetails[] {
  const { errors, complete } = errorChain(thrown, Math.min(MAX_ERRORS, most / (4 * ENTRY_BYTES)));
  if (!complete) capture.truncated = true;
  const share = Math.floor(most / errors.length) - ENTRY_BYTES;
  const detailsOf = (error: unknown): ErrorDetails => {
    capture.bytes -= ENTRY_BYTES;
    const field = (key: string): unknown =>
      Object(error) === error ? read(error as object, key) : undefined;
    const [name, message, code, stack] = ['name', 'message', 'code', 'stack'].map(field);
    const details: ErrorDetails = {
      name: capture.valueAsText(name ?? 'Error', share >> 3),
      message: capture.valueAsText(
        typeof message === 'string' ? scrub(message) : (message ?? error),
        share >> 2,
      ),
    };
    if (code != null) details.code = capture.valueAsText(code, share >> 3);
    if (typeof stack === 'string') details.stack = capture.text(scrub(stack), share >> 1);
    return details;
  };
  return capture.withSecretsOf(errors, () => errors.map(detailsOf));
}
