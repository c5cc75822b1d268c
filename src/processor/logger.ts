import { randomUUID } from 'node:crypto';
import type { SpanContext } from '@opentelemetry/api';
import {
  type CheckedEvent,
  checkEvent,
  checkInherited,
  mergeEvents,
  withoutChanges,
} from '../record/event.js';
import { sourceLocationOf } from '../record/source-location.js';
import type { Entry } from '../record/stamp.js';
import type { AuditEvent, AuditRecord, EventDetails, Inherited } from '../record/types.js';
import { type Inheritance, levelInside } from './inheritance.js';
import type { Recorder, Scope } from './recorder.js';

/** Work that has begun. The first call of either method writes the `completion` record. */
export interface AuditOperation {
  /** Returns the completion record's `auditId`. `more` is merged over the event. */
  succeed(more?: EventDetails): string | undefined;
  fail(error: unknown, more?: EventDetails): string | undefined;
}

/**
 * Writes audit records. `Catalogue` maps each action to the type of its context. Without one, the
 * type stands for any logger.
 */
// oxlint-disable-next-line typescript/no-explicit-any -- No other type admits every catalogue.
export interface AuditLogger<Catalogue = any> {
  /**
   * Returns the `auditId`, or `undefined` if the event's category is off. The record now survives
   * the death of the process. Never throws: failures go to `onError`.
   */
  log(event: AuditEvent<Catalogue>): string | undefined;

  /** As `log`, but resolves once the record is synced to disk, and rejects if it cannot be. */
  commit(event: AuditEvent<Catalogue>): Promise<string | undefined>;

  /** Writes an `initiation` record. It shares `correlation.operationId` with its completion. */
  start(event: AuditEvent<Catalogue>): AuditOperation;

  /**
   * `start` around a function, whose result or error is passed on. With `required`, `work` runs
   * only after the first record is committed, so the result is always a promise.
   */
  run<Result>(
    event: AuditEvent<Catalogue>,
    work: (operation: AuditOperation) => Result,
    options: { required: true },
  ): Promise<Awaited<Result>>;
  run<Result>(
    event: AuditEvent<Catalogue>,
    work: (operation: AuditOperation) => Result,
    options?: { required?: false },
  ): Result;
  run<Result>(
    event: AuditEvent<Catalogue>,
    work: (operation: AuditOperation) => Result,
    options: { required?: boolean },
  ): Result | Promise<Awaited<Result>>;

  /** Events logged inside `fn`, by any logger of the processor and across awaits, inherit these. */
  withContext<Result>(inherited: Inherited, fn: () => Result): Result;
}

/** How the HTTP adapters and the outbox reach what is behind a logger, whichever way each was loaded. */
export const INTERNALS: unique symbol = Symbol.for('otel-audit.logger');

export interface LoggerInternals {
  readonly recorder: Recorder;
  readonly scope: Scope;
  /** As `log`, whatever the async context says. `method` is the one that the application called. */
  logFrom(
    from: Inheritance,
    spanContext: SpanContext | undefined,
    event: unknown,
    method: Function,
  ): string | undefined;
  /** The record that `log` would write, not yet numbered. `undefined` if its category is off. */
  capture(event: unknown, method: Function): AuditRecord | undefined;
}

/** The methods are closures, so they can be passed around on their own. */
export function createLogger(
  recorder: Recorder,
  scope: Scope,
): AuditLogger & { [INTERNALS]: LoggerInternals } {
  /** `method` is the one that the application called. */
  function entryOf(event: unknown, method: Function): Entry {
    const entry: Entry = checkEvent(event);
    if (recorder.locatesSource) entry.source = sourceLocationOf(method);
    return entry;
  }

  function recordOf(entry: Entry): AuditRecord | undefined {
    return recorder.record(recorder.inherit(entry), scope, recorder.activeSpanContext());
  }

  function append(record: AuditRecord | undefined): string | undefined {
    if (record) recorder.trail.append(record);
    return record?.attributes.audit.auditId;
  }

  function commitRecord(record: AuditRecord | undefined): Promise<string | undefined> {
    const auditId = record?.attributes.audit.auditId;
    return (record ? recorder.trail.commit(record) : Promise.resolve()).then(() => auditId);
  }

  function begin(event: Entry): [initiation: AuditRecord | undefined, AuditOperation] {
    const { before, after, outcome: _, error, auditId, timestamp, problems, ...given } = event;
    const operationId = given.correlation?.operationId ?? randomUUID();
    given.correlation = { ...given.correlation, operationId };
    // The completion belongs to whoever started the work, wherever it is called from.
    const shared = recorder.inherit(given);
    const spanContext = recorder.activeSpanContext();
    // Copied now, since the work may well change this very object.
    const original = before === undefined ? undefined : recorder.snapshot(before);
    const startedAt = performance.now();
    let completion: { auditId: string | undefined } | undefined;

    function complete(result: CheckedEvent, more: unknown): string | undefined {
      if (completion) return completion.auditId;
      completion = { auditId: undefined };
      const extra = checkEvent(more, { complete: false });
      const base = { ...shared, before: original, after, ...result };
      const outcome = extra.outcome ?? result.outcome;
      const hasFailed =
        result.outcome === 'failure' || outcome === 'failure' || outcome === 'denied';
      // Work that failed changed nothing, unless the caller says what it changed.
      if (hasFailed && extra.after === undefined) withoutChanges(base);
      const entry: Entry = mergeEvents(base, extra);
      entry.category = shared.category;
      entry.stage = 'completion';
      entry.durationMillis = Math.round(performance.now() - startedAt);
      return (completion.auditId = append(recorder.record(entry, scope, spanContext)));
    }

    const initiation = withoutChanges<Entry>({
      ...shared,
      before,
      after,
      error,
      auditId,
      timestamp,
      problems,
      stage: 'initiation',
    });
    return [
      recorder.record(initiation, scope, spanContext),
      {
        succeed: (more) => complete({ outcome: 'success' }, more),
        fail: (thrown, more) => complete({ outcome: 'failure', error: thrown ?? undefined }, more),
      },
    ];
  }

  function log(event: unknown): string | undefined {
    return append(recordOf(entryOf(event, log)));
  }

  function commit(event: unknown): Promise<string | undefined> {
    return commitRecord(recordOf(entryOf(event, commit)));
  }

  function start(event: unknown): AuditOperation {
    const [initiation, operation] = begin(entryOf(event, start));
    append(initiation);
    return operation;
  }

  function run(
    event: unknown,
    work: (operation: AuditOperation) => unknown,
    options?: { required?: boolean },
  ): unknown {
    const [initiation, operation] = begin(entryOf(event, run));
    if (!options?.required) {
      append(initiation);
      return perform(work, operation);
    }
    return commitRecord(initiation).then(
      () => perform(work, operation),
      (error: unknown) => {
        // Where the first record did arrive, this one says that the work never ran.
        operation.fail(error);
        throw error;
      },
    );
  }

  return {
    log,
    commit,
    start,
    run: run as AuditLogger['run'],
    withContext(inherited, fn) {
      const fields = checkInherited(inherited);
      const level = levelInside(fields.fresh ? undefined : recorder.inheritance.getStore(), fields);
      level.callback = fn;
      try {
        return recorder.inheritance.run(level, fn);
      } finally {
        level.callback = undefined;
      }
    },
    [INTERNALS]: {
      recorder,
      scope,
      logFrom: (from, spanContext, event, method) =>
        append(recorder.record(recorder.inherit(entryOf(event, method), from), scope, spanContext)),
      capture: (event, method) => recordOf(entryOf(event, method)),
    },
  };
}

function perform(work: (operation: AuditOperation) => unknown, operation: AuditOperation): unknown {
  const succeeded = (result: unknown): unknown => (operation.succeed(), result);
  const failed = (error: unknown): never => {
    operation.fail(error);
    throw error;
  };
  try {
    const result = work(operation);
    // Query builders are thenables that do their work only when asked.
    const isAsync = typeof (result as PromiseLike<unknown>)?.then === 'function';
    return isAsync ? Promise.resolve(result).then(succeeded, failed) : succeeded(result);
  } catch (error) {
    return failed(error);
  }
}
