title: Audit records missed
id: fd9498b4-948c-4ada-b514-74897452dcbf
status: test
description: An exporter could not store some audit records, for example because its disk was full.
logsource:
  category: application
  product: otel-audit
detection:
  missed:
    audit.action: AuditRecordsMissed
    audit.entity: audit trail
  condition: missed
level: high
