import { type AddFinding, timeText, withCause } from '../findings.js';
import { isSigned, type Row } from '../hash/ledger.js';

const MAX_KEY_IDS = 10;
/** A living process signs within a second. This leaves room for clocks and for callers' own times. */
const MAX_PENDING_MILLIS = 24 * 60 * 60 * 1000;
const CRASH_OR_CUT = 'a crash, an end without shutdown(), or a cut';

/** The first and the last of some records, or the only one, or none. */
type Ends = Row[];

function extend(ends: Ends, row: Row): void {
  ends[ends.length === 0 || ends[0]?.number === row.number ? 0 : 1] = row;
}

/** A stream's checkpoints are valid, are made with one key, and vouch for it to its end. */
export class Signatures {
  readonly keyIds = new Set<string>();
  readonly valid: Ends = [];
  readonly #add: AddFinding;
  readonly #all: Ends = [];
  readonly #unknownKeyIds = new Set<string>();
  readonly #ofUnknownKey: Ends = [];
  readonly #ofSecondKey: Ends = [];
  /** The records after the last valid checkpoint, and those of them that are dated long after it. */
  #unsigned: Ends = [];
  #overdue: Ends = [];

  constructor(add: AddFinding) {
    this.#add = add;
  }

  /** Takes each record, in the order of the numbers. */
  take(row: Row): void {
    const { kind, detail: keyId } = row;
    extend(this.#all, row);
    if (kind !== 'record' && kind !== 'contradicted' && this.keyIds.size < MAX_KEY_IDS)
      this.keyIds.add(keyId);
    if (kind === 'badSignature')
      this.#add('bad-signature', withCause("the checkpoint's signature is not valid", [row]), [
        row,
      ]);
    if (kind === 'unknownKey') {
      extend(this.#ofUnknownKey, row);
      if (this.#unknownKeyIds.size < MAX_KEY_IDS) this.#unknownKeyIds.add(keyId);
    }
    if (isSigned(row)) {
      extend(this.valid, row);
      if (keyId !== this.valid[0]?.detail) extend(this.#ofSecondKey, row);
      [this.#unsigned, this.#overdue] = [[], []];
    } else {
      extend(this.#unsigned, row);
      const isInTime = row.millis - (this.valid.at(-1)?.millis ?? 0) <= MAX_PENDING_MILLIS;
      if (!isInTime) extend(this.#overdue, row);
    }
  }

  /** After the last record, if public keys were given. */
  check(isWindow: boolean): void {
    if (this.#ofUnknownKey.length > 0) {
      const ids = [...this.#unknownKeyIds].join(', ');
      const message = `checkpoints are signed with a key that was not given, whose id is ${ids}`;
      this.#add('unknown-key', message, this.#ofUnknownKey);
    }
    if (this.#ofSecondKey.length > 0) {
      const [own, other] = [this.valid[0]?.detail, this.#ofSecondKey[0]?.detail];
      const message = `a stream has one key, but this one starts with ${own} and goes on with ${other}`;
      this.#add('bad-signature', message, this.#ofSecondKey);
    }
    if (this.keyIds.size === 0) {
      const or = isWindow ? ', or the window is too short to hold one' : '';
      const message = `there is no checkpoint: signatures were stripped or never made${or}`;
      this.#add('unsigned', message, this.#all);
    }
    // With no valid checkpoint there is a finding already, and a tail would only repeat it.
    const checkpoint = this.valid.at(-1);
    if (checkpoint) this.#checkEnd(checkpoint, isWindow);
  }

  #checkEnd(checkpoint: Row, isWindow: boolean): void {
    if (isWindow) {
      const message = `no checkpoint vouches for these records, dated over 24 hours after the last one at ${timeText(checkpoint.millis)}`;
      if (this.#overdue.length > 0) this.#add('tail', message, this.#overdue);
    } else if (this.#unsigned.length > 0) {
      const message = `no checkpoint vouches for these last records: ${CRASH_OR_CUT}`;
      this.#add('tail', message, this.#unsigned);
    } else if (checkpoint.kind !== 'stop') {
      const message = `the stream has no closing checkpoint after this one: ${CRASH_OR_CUT}. If it is still running, pass --window`;
      this.#add('tail', message, [checkpoint]);
    }
  }
}
