title: Failed login
id: 1d2c68ef-f829-484e-96cc-1d59d58224d8
name: failed_login
status: test
logsource:
  category: application
  product: otel-audit
detection:
  failed:
    audit.activity: login
    audit.outcome: failure
    audit.actor.ip|exists: true
  condition: failed
---
title: Failed logins from one address
id: 0588b2f8-429e-486b-9b98-1f4f6324d014
status: test
description: 10 logins or more failed from one address in 5 minutes, on one account or on many.
correlation:
  # Distinct ids are counted, because a record that was sent twice may be stored twice.
  type: value_count
  rules:
    - failed_login
  group-by:
    - audit.actor.ip
  timespan: 5m
  condition:
    field: audit.auditId
    gte: 10
falsepositives:
  - Many people behind one address, such as an office or a proxy that the application does not trust
level: medium
