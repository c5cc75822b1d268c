// A creation, an update and a deletion with their changes, in Saagie's format.
import { AuditLogRecordProcessor, StdoutAuditExporter } from 'otel-audit';
import { saagie } from 'otel-audit/formats';

const processor = new AuditLogRecordProcessor({
  exporters: [new StdoutAuditExporter({ format: saagie })],
  redact: { personalKeys: ['email'] },
});
const audit = processor.getLogger('users');

const user = { entity: 'USER', entityId: 'u7', entityName: 'ari', context: { realm: 'harbour' } };
const created = { role: 'viewer', email: 'ari@harbour.example' };
const updated = { role: 'editor', email: 'ari@quay.example' };

audit.withContext({ actor: { actorUID: 'kim', ip: '192.0.2.4' } }, () => {
  audit.log({ ...user, action: 'CREATE', after: created });
  audit.log({ ...user, action: 'UPDATE', before: created, after: updated });
  audit.log({ ...user, action: 'DELETE', before: updated });
});
