import { createHash } from 'node:crypto';

/**
 * The SHA-256 of a secret in hex, to correlate records by it without logging it. Only for secrets
 * too random to guess, such as a token or an OAuth `state`: never a password.
 *
 * @example
 * audit.withContext({ correlation: { authorizeId: hashSecret(state) } }, handleCallback);
 */
export function hashSecret(secret: string | Uint8Array): string {
  return createHash('sha256').update(secret).digest('hex');
}
