import { createHash, hash, type KeyObject } from 'node:crypto';
import { JsonWriter } from '../io/json-writer.js';

// What is hashed and signed. The writer and the verifier share it; docs/verify.md specifies it.

export const CHAIN_VERSION = 1;
export const SERVICE_KEYS = ['service.name', 'service.version', 'service.instance.id'];

export interface Content {
  /** Nanoseconds since 1970, in decimal digits. */
  time: string;
  severity: unknown;
  body: unknown;
  resource: Record<string, unknown>;
  /** Only those that are covered. */
  attributes: Record<string, unknown>;
}

/** Turns records into their canonical form. */
export class SignedForm {
  readonly #json = new JsonWriter({ sorted: true });

  hashOf(content: Content): string {
    return hash('sha256', this.bytesOf(content));
  }

  /** What a checkpoint's signature is over: the checkpoint itself, without the signature. */
  signedBytes(content: Content): Buffer {
    const audit = content.attributes.audit as { checkpoint: object };
    const checkpoint = { ...audit.checkpoint, signature: undefined };
    const attributes = { ...content.attributes, audit: { ...audit, checkpoint } };
    return Buffer.from(this.bytesOf({ ...content, attributes }));
  }

  /** Valid only until the next call. */
  bytesOf({ time, severity, body, resource, attributes }: Content): Buffer {
    const service = SERVICE_KEYS.map((key) => resource[key]);
    return this.#json.encode({ attributes, body, service, severity, time });
  }
}

export function keyIdOf(publicKey: KeyObject): string {
  const der = publicKey.export({ type: 'spki', format: 'der' });
  return createHash('sha256').update(der).digest('hex').slice(0, 16);
}
