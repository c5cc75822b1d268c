import { createPrivateKey, createPublicKey, KeyObject, sign } from 'node:crypto';
import { invalidOption } from '../options.js';
import { isContextKey } from '../record/derived.js';
import { nanosOf } from '../record/time.js';
import type { AuditRecord, CheckpointReason } from '../record/types.js';
import { CHAIN_VERSION, type Content, keyIdOf, SignedForm } from './signed-form.js';

export interface IntegrityOptions {
  /** An Ed25519 key, as PEM or a KeyObject. `otel-audit keygen` makes one. */
  privateKey: string | Buffer | KeyObject;
  /** How often an idle process writes a checkpoint. @default 60000 */
  heartbeatMillis?: number | undefined;
}

/** Ties each record to the one before it, and signs checkpoints. */
export class Chain {
  readonly #privateKey: KeyObject;
  readonly #keyId: string;
  readonly #form = new SignedForm();
  #lastHash: string | undefined;

  constructor(privateKey: IntegrityOptions['privateKey']) {
    this.#privateKey = signingKey(privateKey);
    this.#keyId = keyIdOf(createPublicKey(this.#privateKey));
  }

  /** Completes a record that has its number. With a `reason`, the record becomes a checkpoint. */
  link(record: AuditRecord, reason: CheckpointReason | undefined): void {
    const { attributes } = record;
    const { audit } = attributes;
    if (this.#lastHash) audit.sequence.previousHash = this.#lastHash;
    // Without this list, a verifier could not tell our attributes from those a Collector adds.
    const covers = Object.keys(attributes).filter(isContextKey);
    if (covers.length > 0) audit.sequence.covers = covers;
    const content: Content = {
      time: nanosOf(record.hrTime),
      severity: record.severityText,
      body: record.body,
      resource: record.resource.attributes,
      attributes,
    };
    if (reason) {
      audit.checkpoint = { version: CHAIN_VERSION, reason, keyId: this.#keyId, signature: '' };
      audit.checkpoint.signature = sign(
        null,
        this.#form.signedBytes(content),
        this.#privateKey,
      ).toString('base64');
    }
    this.#lastHash = this.#form.hashOf(content);
  }
}

export function signingKey(given: IntegrityOptions['privateKey']): KeyObject {
  const refuse = (cause?: unknown): never => {
    throw invalidOption(
      'Option "integrity.privateKey" is not an Ed25519 private key',
      'Pass the key itself, as PEM or a KeyObject, and not its path. "otel-audit keygen" makes one.',
      cause,
    );
  };
  if (!given) return refuse(new Error('it is missing or empty'));
  if (String(given).includes('BEGIN PUBLIC KEY')) return refuse(new Error('it is the public one'));
  let key: KeyObject;
  try {
    // Environment variables often hold a PEM with its line breaks written as \n.
    key =
      given instanceof KeyObject ? given : createPrivateKey(String(given).replaceAll('\\n', '\n'));
  } catch (error) {
    return refuse(error);
  }
  return key.type === 'private' && key.asymmetricKeyType === 'ed25519' ? key : refuse();
}
