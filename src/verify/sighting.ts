import { hash, type KeyObject, verify } from 'node:crypto';
import { CHAIN_VERSION, type Content, SignedForm } from '../integrity/signed-form.js';
import { type Span, spanOf } from '../io/bytes.js';
import { isObject } from '../options.js';
import { isContextKey } from '../record/derived.js';
import { SEVERITY_NUMBERS } from '../record/event.js';
import type { Kind, Sighting } from './ledger.js';
import type { ExportedRecord } from './records.js';

type Members = Record<string, unknown>;

const form = new SignedForm();

/** By key id. */
export type PublicKeys = ReadonlyMap<string, KeyObject>;

export interface Inspected {
  stream: Span;
  service: Span;
  sighting: Sighting;
  /** Attributes that the hash does not cover. */
  added: string[];
}

/** Hashes a record and checks its signature. Returns nothing if it has no usable sequence. */
export function inspectRecord(record: ExportedRecord, keys: PublicKeys): Inspected | undefined {
  const { audit } = record.attributes;
  if (!isObject(audit)) return undefined;
  const { stream, number, previousHash, covers } = isObject(audit.sequence)
    ? audit.sequence
    : ({} as Members);
  if (typeof stream !== 'string' || !Number.isSafeInteger(number) || Number(number) < 1)
    return undefined;
  const isChained = previousHash !== undefined || audit.checkpoint !== undefined;
  const covered = new Set<unknown>(Array.isArray(covers) ? covers : []);
  const isCovered = (name: string): boolean => !isContextKey(name) || covered.has(name);
  // An unchained record lists no attributes, so all of them tell it from another with its number.
  const added = isChained ? Object.keys(record.attributes).filter((name) => !isCovered(name)) : [];
  const content = coveredContent(record, added);
  let kind: Kind =
    audit.checkpoint === undefined ? 'record' : checkpointKind(content, audit.checkpoint, keys);
  if (isChained && contradictsItself(record, audit, added)) kind = 'contradictory';
  return {
    stream: spanOf(stream),
    service: spanOf(String(record.resource['service.name'] ?? null)),
    added,
    sighting: {
      number: Number(number),
      millis: Number(record.time.slice(0, -6)),
      auditId: spanIfText(audit.auditId),
      digest: hash('sha256', form.bytesOf(content), 'binary'),
      previousHash: previousHash === undefined ? undefined : spanIfText(previousHash),
      kind,
    },
  };
}

const spanIfText = (value: unknown): Span => spanOf(typeof value === 'string' ? value : '');

export function coveredContent(record: ExportedRecord, added: readonly string[]): Content {
  if (added.length === 0) return record;
  const left = new Set(added);
  const covered = Object.entries(record.attributes).filter(([name]) => !left.has(name));
  return { ...record, attributes: Object.fromEntries(covered) };
}

/** Edits outside the hash that would still mislead a reader of the hashed fields. */
function contradictsItself(record: ExportedRecord, audit: Members, added: string[]): boolean {
  const { severityNumber, severity, eventName } = record;
  const expected = SEVERITY_NUMBERS[severity as 'INFO'];
  return (
    added.some((name) => name.startsWith('audit.')) ||
    (eventName !== undefined && eventName !== audit.action) ||
    (severityNumber !== undefined &&
      severityNumber !== expected &&
      severityNumber !== `SEVERITY_NUMBER_${severity}`)
  );
}

function checkpointKind(content: Content, checkpoint: unknown, keys: PublicKeys): Kind {
  const { version, reason, keyId, signature } = isObject(checkpoint) ? checkpoint : ({} as Members);
  if (keys.size > 0) {
    const key = keys.get(keyId as string);
    if (!key) return 'unknownKey';
    const bytes = Buffer.from(typeof signature === 'string' ? signature : '', 'base64');
    // Node's decoder skips what is not base64, so other text could give the same bytes.
    const isValid =
      bytes.toString('base64') === signature && verify(null, form.signedBytes(content), key, bytes);
    if (!isValid) return 'badSignature';
    if (version !== CHAIN_VERSION)
      throw new Error('holds a trail in a newer format version. Upgrade otel-audit.');
  }
  return reason === 'stop' ? 'stop' : 'checkpoint';
}
