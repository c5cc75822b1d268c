import { setTimeout as sleep } from 'node:timers/promises';
import { AuditError, type Report } from '../errors.js';
import type { AuditRecord } from '../record/types.js';
import type { Backlog } from './backlog.js';
import type { Pending } from './batch.js';
import { Refusals } from './refusals.js';
import type { Answer, Sender } from './sender.js';

const MAX_RETRY_AFTER_MILLIS = 60_000;
/** The URL itself is not shown, since some hold a token. */
const CHECK_PATH =
  'Check the path: /v1/logs is added to OTEL_EXPORTER_OTLP_ENDPOINT, but not to OTEL_EXPORTER_OTLP_LOGS_ENDPOINT or to an exporter\'s "url".';

export type Refusal = Extract<Answer, { accepted: false }>;

/** Makes single requests, and books what comes of each. */
export class Attempts {
  readonly counts = { delivered: 0, rejected: 0, setAside: 0 };
  readonly refusals = new Refusals();
  /** The last failure, until a request is accepted. */
  lastError: unknown;
  /** After this the segments are another process's, which sends their records again. */
  stopped = false;
  onSettled: (records: readonly Pending[]) => void = () => {};
  readonly #backlog: Backlog;
  readonly #sender: Sender;
  readonly #report: Report;
  #lastAccepted: AuditRecord | undefined;
  #notBefore = 0;

  constructor(backlog: Backlog, sender: Sender, report: Report) {
    this.#backlog = backlog;
    this.#sender = sender;
    this.#report = report;
  }

  get bodyBuffer(): Sender['bodyBuffer'] {
    return this.#sender.bodyBuffer;
  }

  /** Returns the refusal, if there is one. `body` is the same records, already encoded. */
  async send(records: Pending[], body?: Buffer): Promise<Refusal | undefined> {
    const answer = await this.#request(records, body);
    if (!answer) return undefined;
    if (!answer.accepted) {
      if (answer.finalStatus !== undefined) this.refusals.noteRefused(records);
      const check =
        answer.finalStatus === 404 ? CHECK_PATH : 'Check the endpoint and its credentials.';
      const remedy = `They stay in the spool and are retried. ${check}`;
      this.#report(
        new AuditError('EXPORT_FAILED', 'Audit records were not accepted', remedy, answer.error),
      );
      return answer;
    }
    this.#backlog.accept(records);
    const rejected = Math.min(answer.rejected, records.length);
    this.counts.delivered += records.length - rejected;
    this.counts.rejected += rejected;
    if (rejected > 0) this.#report(partialSuccess(records, rejected, answer.reason));
    this.onSettled(records);
    return undefined;
  }

  /** Asks whether the receiver works at all, by repeating a record that it has accepted. */
  async sendWitness(): Promise<void> {
    if (this.#lastAccepted) await this.#request([{ record: this.#lastAccepted }]);
  }

  /** Says whether the record could be moved. */
  setAside(pending: Pending, refusal: Refusal): boolean {
    const path = this.#backlog.setAside(pending);
    if (!path) return false;
    this.counts.setAside++;
    const problem = `The record ${idOf(pending)} was refused while others were accepted, and is set aside in ${path}`;
    const remedy = 'Mend the cause, then run "otel-audit drain --retry-set-aside".';
    this.#report(new AuditError('RECORD_SET_ASIDE', problem, remedy, refusal.error));
    this.onSettled([pending]);
    return true;
  }

  async #request(records: Pick<Pending, 'record'>[], body?: Buffer): Promise<Answer | undefined> {
    const wait = this.#notBefore - performance.now();
    if (wait > 0) await sleep(wait, undefined, { ref: false });
    const answer = this.stopped ? undefined : await this.#sender.send(records, body);
    if (!answer || this.stopped) return undefined;
    this.lastError = answer.accepted ? undefined : answer.error;
    if (answer.accepted) {
      this.refusals.noteAccepted();
      this.#lastAccepted = records.at(-1)?.record;
    } else
      this.#notBefore =
        performance.now() + Math.min(answer.retryAfterMillis, MAX_RETRY_AFTER_MILLIS);
    return answer;
  }
}

function idOf(pending: Pending | undefined): string {
  return pending?.record.attributes.audit?.auditId ?? 'without an id';
}

function partialSuccess(
  records: Pending[],
  rejected: number,
  reason: string | undefined,
): AuditError {
  return new AuditError(
    'EXPORT_PARTIAL',
    `The receiver accepted a request but rejected ${rejected} of its ${records.length} records, which run from ${idOf(records[0])} to ${idOf(records.at(-1))}`,
    'OTLP does not say which, and forbids a retry. Find them by the gaps in audit.sequence.',
    reason ? new Error(String(reason).slice(0, 1000)) : undefined,
  );
}
