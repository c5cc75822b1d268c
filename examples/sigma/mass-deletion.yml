title: Deletion
id: be0b3c5e-bff8-483c-a0db-cdb6b7f8c71d
name: deletion
status: test
logsource:
  category: application
  product: otel-audit
detection:
  deletion:
    audit.activity: delete
  # Without `exists`, ES|QL would also leave out every record that lacks one of these fields.
  failed:
    audit.outcome|exists: true
    audit.outcome: failure
  only_begun:
    audit.stage|exists: true
    audit.stage: initiation
  housekeeping:
    audit.actor.type|exists: true
    audit.actor.type: system
  condition: deletion and not failed and not only_begun and not housekeeping
---
title: Mass deletion
id: 7348a793-c664-4055-a535-be3c394733b3
status: test
description: One actor deleted 50 things or more in 10 minutes.
correlation:
  # Distinct ids are counted, because a record that was sent twice may be stored twice.
  type: value_count
  rules:
    - deletion
  group-by:
    - audit.actor.actorUID
  timespan: 10m
  condition:
    field: audit.auditId
    gte: 50
falsepositives:
  - A planned clean-up whose actor does not have the type system
level: high
