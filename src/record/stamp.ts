import { randomUUID } from 'node:crypto';
import type { HrTime, SpanContext } from '@opentelemetry/api';
import { Capture } from './capture.js';
import { changeList, hiddenStateProblem, Snapshot } from './changes.js';
import { bodyOf, markActivityAsImplied, ownAttributes } from './derived.js';
import { MAX_ERRORS, errorChain } from './error-chain.js';
import { errorList } from './error-list.js';
import { ACTOR_TEXTS, type CheckedEvent, impliedActivityOf, SEVERITY_NUMBERS } from './event.js';
import type { Policy } from './policy.js';
import type { StampedResource } from './resource.js';
import type { SourceLocation } from './source-location.js';
import { hrTimeOfMillis } from './time.js';
import type { AuditNode, AuditRecord, Correlation, Severity, Stage } from './types.js';

/** What OTLP/JSON spends on a record's fixed parts: ids, times, the sequence and our own keys. */
const FIXED_BYTES = 2048;
/** The most fields that a record has besides its context, correlation and resource. */
const FIXED_FIELDS = 34;
const MAX_CORRELATION_IDS = 16;
/** What OTLP/JSON spends on a field that few records have, with its key and any fixed word. */
const OPTIONAL_FIELD_BYTES = 64;

/** An event, with the fields that only this package sets. */
export interface Entry extends CheckedEvent {
  stage?: Stage;
  durationMillis?: number;
  adopted?: true;
  source?: SourceLocation | undefined;
  /** Rewrites an error's message and stack, which may quote what must not be recorded. */
  scrub?: (text: string) => string;
}

/** Where and how a record is made. */
export interface Origin {
  policy: Policy;
  resource: StampedResource;
  scope: AuditRecord['instrumentationScope'];
  severity: Severity;
  spanContext: SpanContext | undefined;
}

/**
 * Makes the record for an entry, and may add to its `problems`. The `sequence` is filled in when
 * the record is written. Never throws.
 */
export function stamp(entry: Entry, origin: Origin): AuditRecord {
  const { policy, resource } = origin;
  const capture = new Capture(
    policy,
    policy.limits.maxBytes - FIXED_BYTES - resource.bytes,
    policy.limits.maxFields - FIXED_FIELDS - resource.fields,
  );
  const audit = auditNode(entry, policy, capture);
  const attributes = ownAttributes(audit);
  // As text, because the misfits' names and types follow no schema.
  if (entry.misfits)
    attributes.invalidEventFields = capture.valueAsText(entry.misfits, capture.bytes >> 2);
  const reserved = resource.reserved.forEvent(entry);
  if (entry.source) capture.attributes(entry.source, attributes, reserved);
  if (entry.context !== undefined) capture.attributes(entry.context, attributes, reserved);
  if (capture.truncated) audit.truncated = true;

  const now = hrTimeOfMillis(Date.now());
  const severity = entry.severity ?? origin.severity;
  const record: AuditRecord = {
    hrTime: (entry.timestamp as HrTime | undefined) ?? now,
    hrTimeObserved: now,
    spanContext: origin.spanContext,
    severityNumber: SEVERITY_NUMBERS[severity],
    severityText: severity,
    body: bodyOf(audit),
    eventName: audit.action,
    resource: resource.resource,
    instrumentationScope: origin.scope,
    attributes,
    droppedAttributesCount: 0,
  };
  if (audit.activity && !entry.activity) markActivityAsImplied(record);
  return record;
}

function auditNode(entry: Entry, policy: Policy, capture: Capture): AuditNode {
  // No one name or id may crowd out the others.
  const most = policy.limits.maxBytes >> 6;
  const before = capture.bytes;
  const action = nameText(entry.action, capture, most);
  capture.bytes -= 2 * (before - capture.bytes); // It is in the body and the event name too.

  const audit = {
    auditId: entry.auditId ?? randomUUID(),
    action,
    entity: nameText(entry.entity, capture, most),
  } as AuditNode;
  if (entry.entityId !== undefined) audit.entityId = capture.valueAsText(entry.entityId, most);
  if (entry.entityName !== undefined)
    audit.entityName = capture.valueAsText(entry.entityName, most);
  if (entry.category !== undefined) audit.category = capture.valueAsText(entry.category, most);
  audit.actor = actorNode(entry, policy, capture, most);
  if (entry.afterRequest) audit.afterRequest = payForField(capture, true);
  if (entry.tenantId !== undefined)
    audit.tenantId = payForField(capture, capture.valueAsText(entry.tenantId, most));
  const activity = entry.activity ?? impliedActivityOf(entry);
  if (activity) audit.activity = payForField(capture, activity);
  const outcome = entry.outcome ?? (entry.error === undefined ? undefined : 'failure');
  if (outcome) audit.outcome = outcome === 'denied' ? 'failure' : outcome;
  if (outcome === 'denied') audit.denied = payForField(capture, true);
  if (entry.reason !== undefined)
    audit.reason = payForField(capture, reasonText(entry.reason, entry.error, capture, most));
  if (entry.stage) audit.stage = entry.stage;
  if (entry.durationMillis !== undefined) audit.durationMillis = entry.durationMillis;
  const correlation =
    entry.correlation && correlationNode(entry.correlation, policy, capture, most);
  if (correlation) audit.correlation = correlation;
  if (entry.error !== undefined)
    audit.errors = errorList(entry.error, capture, capture.bytes >> 2, entry.scrub);
  if (entry.before !== undefined || entry.after !== undefined) {
    const [old, current] = [snapshotOf(entry.before, policy), snapshotOf(entry.after, policy)];
    const changes = changeList(old, current, policy, capture, capture.bytes >> 1);
    if (changes.length > 0) audit.changes = changes;
    const problem = hiddenStateProblem(old, current, changes.length > 0, policy);
    if (problem) entry.problems = [...(entry.problems ?? []), problem];
  }
  audit.sequence = { stream: '', number: 0 };
  if (entry.adopted) audit.adopted = true;
  return audit;
}

/** Pays for a field that the fixed budgets leave out, so that a record without it has the room. */
function payForField<const Value>(capture: Capture, value: Value): Value {
  capture.fields--;
  capture.bytes -= OPTIONAL_FIELD_BYTES;
  return value;
}

/** A short name such as `password:forgot` is what analysts search for, and is not masked. */
function nameText(name: string | undefined, capture: Capture, most: number): string {
  const isName = typeof name === 'string' && name.length <= 64 && /^[A-Za-z_.:/-]+$/.test(name);
  return isName ? capture.text(name, most, false) : capture.valueAsText(name || 'unknown', most);
}

/** A reason is often the error's message, and quotes what that quotes. */
function reasonText(reason: string, error: unknown, capture: Capture, most: number): string {
  if (error === undefined) return capture.text(reason, most);
  return capture.withSecretsOf(errorChain(error, MAX_ERRORS).errors, () =>
    capture.text(reason, most),
  );
}

function snapshotOf(entity: unknown, policy: Policy): Snapshot {
  return Snapshot.is(entity) ? entity : new Snapshot(entity, policy);
}

function actorNode(
  { actor }: Entry,
  policy: Policy,
  capture: Capture,
  most: number,
): AuditNode['actor'] {
  const id = actor?.actorUID ?? 'unknown';
  const node: AuditNode['actor'] = {
    actorUID:
      typeof id === 'string' ? capture.text(id, most, false) : capture.valueAsText(id, most),
  };
  if (!actor) return node;
  if (actor.type) node.type = payForField(capture, actor.type);
  if (actor.name !== undefined) {
    const { guard } = policy.key('personalInfo');
    node.name = payForField(capture, capture.valueAsText(actor.name, most, guard));
  }
  if (actor.impersonatorUID !== undefined)
    node.impersonatorUID = payForField(
      capture,
      capture.text(`${actor.impersonatorUID}`, most, false),
    );
  if (actor.ip) node.ip = actor.ip;
  for (const name of ACTOR_TEXTS) {
    if (actor[name] !== undefined) node[name] = capture.valueAsText(actor[name], most);
  }
  return node;
}

function correlationNode(
  correlation: Correlation,
  policy: Policy,
  capture: Capture,
  most: number,
): Record<string, string> | undefined {
  const longestName = policy.limits.maxFieldNameBytes - 'audit.correlation.'.length;
  let node: Record<string, string> | undefined;
  let count = 0;
  for (const name of Object.keys(correlation)) {
    if (correlation[name] == null) continue;
    const key = policy.key(name);
    if (key.bytes > longestName || count === MAX_CORRELATION_IDS) {
      capture.truncated = true;
      continue;
    }
    count++;
    capture.fields--;
    capture.bytes -= 19 + key.bytes;
    (node ??= {})[key.name] = capture.valueAsText(correlation[name], most >> 1, key.guard);
  }
  return node;
}
