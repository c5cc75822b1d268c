// Prints one event in each format, behind the format's name.
import { resourceFromAttributes } from '@opentelemetry/resources';
import { AuditLogRecordProcessor, StdoutAuditExporter } from 'otel-audit';
import { chinmina, developerHub, json, pinniped, saagie } from 'otel-audit/formats';

const exporters = Object.entries({ json, chinmina, developerHub, pinniped, saagie }).map(
  ([name, format]) => new StdoutAuditExporter({ format: (record) => `${name} ${format(record)}` }),
);
const resource = resourceFromAttributes({
  'service.name': 'harbour',
  'service.version': '4.2',
  'service.instance.id': 'quay-1',
});
const error = Object.assign(new RangeError('too heavy'), { code: 'E_LOAD', stack: 'at the quay' });

new AuditLogRecordProcessor({ exporters, resource }).getLogger('cranes', '1.0').log({
  auditId: 'a-1',
  timestamp: '2031-03-04T05:06:07.089Z',
  action: 'CraneAssigned',
  entity: 'crane',
  entityId: 7,
  entityName: 'Big Blue',
  category: 'operations',
  severity: 'WARN',
  actor: { actorUID: 'kim', ip: '192.0.2.4', userAgent: 'radio/2', hostname: 'cab' },
  correlation: { requestId: 'r-1', sessionId: 's-1' },
  error,
  before: { berth: 3, password: 'old' },
  after: { berth: 4, password: 'new' },
  context: {
    reason: 'storm',
    tenantId: 't-9',
    activity: 'lifting',
    denied: false,
    load: { tons: 41.5, tags: ['steel'] },
    apiKey: 'made-up',
    personalInfo: { email: 'kim@harbour.example' },
  },
});
