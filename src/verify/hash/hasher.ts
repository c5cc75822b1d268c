import { hash as hashOf, type KeyObject, verify } from 'node:crypto';
import { CHAIN_VERSION, type Content, SignedForm } from '../../integrity/signed-form.js';
import { isObject } from '../../options.js';
import { isContextKey } from '../../record/derived.js';
import { type ExportedRecord, isChained, type Members, sequenceOf } from '../find/found.js';
import { COPY_NAME, namesNodeField } from '../find/shapes.js';
import { likelyCauseOf } from './causes.js';
import type { Entry, Kind } from './ledger.js';

/** By key id. */
export type PublicKeys = ReadonlyMap<string, KeyObject>;

export interface Hashed {
  stream: string;
  entry: Entry;
  /** Attributes that the hash does not cover. */
  added: string[];
}

const MAX_STREAM_ID_LENGTH = 200;
const MAX_REMEMBERED_CHECKPOINTS = 1000;
/** A form remembers the keys that it has written, so it is not kept after a record this large. */
const LARGE_RECORD_BYTES = 16 * 1024;

/** Step 2: hashes each record, and checks the signature of each checkpoint. */
export class Hasher {
  readonly #keys: PublicKeys;
  /** By hash, so that copies of a checkpoint cost no more than other records. */
  readonly #checkpoints = new Map<string, Kind>();
  #form = new SignedForm();

  constructor(keys: PublicKeys) {
    this.#keys = keys;
  }

  /** Returns nothing if the record has no usable sequence. */
  hash(record: ExportedRecord): Hashed | undefined {
    const { stream, number, previousHash } = sequenceOf(record);
    if (typeof stream !== 'string' || stream.length > MAX_STREAM_ID_LENGTH) return undefined;
    if (typeof number !== 'number' || !Number.isSafeInteger(number) || number < 1) return undefined;
    const { auditId, checkpoint } = record.attributes.audit as Members;
    const added = addedAttributesOf(record);
    const content = without(added, record);
    const canonical = this.#form.bytesOf(content);
    const entry: Entry = {
      number,
      millis: Number(record.time.slice(0, -6)),
      auditId: textOf(auditId),
      hash: hashOf('sha256', canonical),
      previousHash: previousHash === undefined ? undefined : textOf(previousHash),
      kind: 'record',
      detail: '',
      likelyCause: likelyCauseOf(canonical, record.time),
    };
    if (checkpoint !== undefined) {
      const members = isObject(checkpoint) ? checkpoint : {};
      entry.kind = this.#checkpoints.get(entry.hash) ?? this.#kindOf(members, content);
      entry.detail = textOf(members.keyId);
      if (this.#checkpoints.size === MAX_REMEMBERED_CHECKPOINTS) this.#checkpoints.clear();
      this.#checkpoints.set(entry.hash, entry.kind);
    }
    const contradiction = this.#contradictionOf(record, entry.hash, added);
    if (contradiction !== undefined) [entry.kind, entry.detail] = ['contradicted', contradiction];
    if (canonical.length > LARGE_RECORD_BYTES) this.#form = new SignedForm();
    return { stream, entry, added: record.addedBeside ? [...added, ...record.addedBeside] : added };
  }

  #kindOf({ version, reason, keyId, signature }: Members, content: Content): Kind {
    if (this.#keys.size > 0) {
      const key = this.#keys.get(keyId as string);
      if (!key) return 'unknownKey';
      const bytes = Buffer.from(textOf(signature), 'base64');
      // Node's decoder skips what is not base64, so other text could give the same bytes.
      const isValid =
        bytes.toString('base64') === signature &&
        verify(null, this.#form.signedBytes(content), key, bytes);
      if (!isValid) return 'badSignature';
      if (version !== CHAIN_VERSION)
        throw new Error('holds a trail in a newer format version. Upgrade otel-audit.');
    }
    return reason === 'stop' ? 'stop' : 'checkpoint';
  }

  /** The name of something outside the hash that a back end would show in a hashed field's place. */
  #contradictionOf(record: ExportedRecord, hash: string, added: string[]): string | undefined {
    const { copy, resource, contradictedBy } = record;
    if (copy && this.#form.hashOf(without(addedAttributesOf(copy), copy)) !== hash)
      return 'log.record.original';
    const node = isObject(resource.audit) ? Object.keys(resource.audit) : [];
    return (
      contradictedBy ??
      added.find((name) => name.startsWith('audit.') || namesNodeField(name)) ??
      Object.keys(resource).find(namesNodeField) ??
      node.map((key) => `audit.${key}`).find(namesNodeField)
    );
  }
}

const textOf = (value: unknown): string => (typeof value === 'string' ? value : '');

function addedAttributesOf(record: ExportedRecord): string[] {
  const names = Object.keys(record.attributes);
  // An unchained record lists no attributes, so all that may be its own tell it from another.
  if (!isChained(record))
    return names.filter((name) => name.startsWith('audit.') || COPY_NAME.test(name));
  const { covers } = sequenceOf(record);
  const covered = new Set<unknown>(Array.isArray(covers) ? covers : []);
  return names.filter((name) => isContextKey(name) && !covered.has(name));
}

function without(names: readonly string[], record: Content): Content {
  if (names.length === 0) return record;
  const left = new Set(names);
  const covered = Object.entries(record.attributes).filter(([name]) => !left.has(name));
  return { ...record, attributes: Object.fromEntries(covered) };
}
