import type { ReadableLogRecord } from '@opentelemetry/sdk-logs';
import { isObject } from '../options.js';
import { Capture } from './capture.js';
import { checkEvent } from './event.js';
import type { Policy } from './policy.js';
import type { Entry } from './stamp.js';
import type { AuditRecord, Fields, Severity } from './types.js';

/** Those that count outside the `audit` map. */
const OUTCOMES: readonly unknown[] = ['success', 'failure', 'unknown'];
const OUTCOME_OF_STATUS = new Map<unknown, string>([
  ['succeeded', 'success'],
  ['failed', 'failure'],
]);

/** What a logger's formatter for terminals, such as winston's `colorize`, puts around a message. */
const COLOUR_CODES = /\x1b\[[\d;]*m/g;

/** The default `match`: our marker, or that of Developer Hub, Pinniped or chinmina. */
export function isMarked({ attributes }: ReadableLogRecord): boolean {
  return (
    isObject(attributes.audit) ||
    attributes.audit === true ||
    attributes.isAuditLog === true ||
    attributes.isAuditEvent === true ||
    attributes.auditEvent === true ||
    attributes.type === 'audit'
  );
}

/** The entry for a record that came through the SDK. All that the record held is kept. */
export function entryOf(record: ReadableLogRecord): Entry {
  const { audit, ...context }: Record<string, unknown> = record.attributes;
  // Logged input can pose as a marker. With a chosen id it would displace a real record.
  const { auditId, stage = context.stage, ...marker } = isObject(audit) ? audit : {};
  const body = withoutColours(record.body);
  const action =
    marker.action ??
    textOf(context.action) ??
    record.eventName ??
    textOf(context.eventName) ??
    textOf(body);
  if (body != null && body !== action)
    context[Object.hasOwn(context, 'message') ? 'log.body' : 'message'] = body;
  if (audit !== undefined && audit !== true && !isObject(audit)) context.audit = audit;
  if (auditId !== undefined) context.audit = { auditId };

  const entry: Entry = checkEvent(
    {
      entity: textOf(context.entity),
      entityId: context.entityId,
      actor: actorOf(context.actor),
      outcome: OUTCOMES.includes(context.outcome)
        ? context.outcome
        : OUTCOME_OF_STATUS.get(context.status),
      error: exceptionOf(context),
      correlation: {
        requestId: context.auditID,
        sessionId: context.sessionID,
        authorizeId: context.authorizeID,
      },
      severity: severityOf(record.severityNumber),
      timestamp: record.hrTime,
      ...marker,
      action,
      context: isObject(marker.context) ? { ...context, ...marker.context } : context,
    },
    { complete: false },
  );
  if (stage === 'initiation' || stage === 'completion') entry.stage = stage;
  entry.adopted = true;
  return entry;
}

/** Makes the SDK's record equal to ours, so that later processors see the same id and no secrets. */
export function stampInPlace(target: ReadableLogRecord, record: AuditRecord): void {
  replaceAttributes(target, record.attributes);
  const { body, eventName, severityNumber, severityText } = record;
  Object.assign(target, { body, eventName, severityNumber, severityText });
}

/** Hides the secrets of a record that is not stamped, because its category is off. */
export function maskInPlace(target: ReadableLogRecord, policy: Policy): void {
  const { maxBytes, maxFields } = policy.limits;
  const capture = new Capture(policy, maxBytes, maxFields);
  const { body, eventName } = target;
  if (eventName) Object.assign(target, { eventName: capture.text(eventName, maxBytes >> 6) });
  const attributes: Fields = {};
  capture.attributes(target.attributes, attributes);
  const actor = isObject(attributes.audit) && attributes.audit.actor;
  if (isObject(actor) && actor.name != null)
    actor.name = capture.value(actor.name, policy.key('personalInfo').guard);
  replaceAttributes(target, attributes);
  if (body != null) Object.assign(target, { body: capture.value(withoutColours(body)) });
}

/** Not through `setAttribute`, which would apply the SDK's limits to the `audit` node. */
function replaceAttributes(target: ReadableLogRecord, attributes: Fields): void {
  // Older SDKs work the count out from the number of keys, which is about to change.
  const count = { value: target.droppedAttributesCount, configurable: true, writable: true };
  Object.defineProperty(target, 'droppedAttributesCount', count);
  for (const key of Object.keys(target.attributes)) delete target.attributes[key];
  Object.assign(target.attributes, attributes);
}

function withoutColours(body: unknown): unknown {
  return typeof body === 'string' ? body.replace(COLOUR_CODES, '') : body;
}

function textOf(value: unknown): string | undefined {
  return typeof value === 'string' && value !== '' ? value : undefined;
}

function actorOf(actor: unknown): unknown {
  if (!isObject(actor)) return actor;
  return {
    actorUID: actor.actorUID ?? actor.actorId ?? actor.id,
    ip: actor.ip,
    'X-Forwarded-For': actor['X-Forwarded-For'],
    userAgent: actor.userAgent ?? actor.client,
    hostname: actor.hostname,
  };
}

function exceptionOf(attributes: Record<string, unknown>): object | undefined {
  const message = attributes['exception.message'];
  if (message === undefined) return undefined;
  return { name: attributes['exception.type'], message, stack: attributes['exception.stacktrace'] };
}

function severityOf(number: number | undefined): Severity | undefined {
  if (!number) return undefined;
  if (number >= 17) return 'ERROR';
  if (number >= 13) return 'WARN';
  return number >= 9 ? 'INFO' : 'DEBUG';
}
