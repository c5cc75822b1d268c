// Compiled by inheritance.test.ts, and never run. Each expected error must occur.
import {
  type Actor,
  type AuditLogger,
  AuditLogRecordProcessor,
  type AuditRecord,
} from 'otel-audit';

interface Actions {
  InvoiceVoided: { reason: string };
  InvoiceViewed: {};
}

const processor = new AuditLogRecordProcessor();
const typed = processor.getLogger<Actions>('invoices');
const audit: AuditLogger = typed;
export const untyped: AuditLogger = processor.getLogger('free');
export const widen = <Catalogue>(logger: AuditLogger<Catalogue>): AuditLogger => logger;

const event = { action: 'InvoiceViewed', entity: 'invoice' } as const;
const actor: Actor = { actorUID: 7, type: 'agent', name: 'Kim', impersonatorUID: 8n };
typed.log({ ...event, actor, tenantId: 4, activity: 'read', outcome: 'denied', reason: 'closed' });
typed.start(event).fail(new Error('no'), { outcome: 'denied', reason: 'closed' });
typed.withContext({ fresh: true, actor, tenantId: 't1' }, () => 1) satisfies number;
audit.log({ action: String(Date.now()), entity: 'thing', context: { any: new Map() } });
// @ts-expect-error An event needs an entity.
audit.log({ action: 'Anything' });
// @ts-expect-error A context is an object.
audit.log({ ...event, context: 5 });
// @ts-expect-error No such activity.
audit.log({ ...event, activity: 'lifting' });
// @ts-expect-error No such type of actor.
audit.log({ ...event, actor: { type: 'robot' } });
// @ts-expect-error Only the package sets this.
audit.log({ ...event, afterRequest: true });

export function read({ attributes: { audit: node } }: AuditRecord) {
  node.outcome satisfies 'success' | 'failure' | 'unknown' | undefined;
  return [node.denied, node.afterRequest] satisfies (true | undefined)[];
}
