title: Denied action
id: 6f7b6e09-c34c-4533-8ea2-63d3dfd126cb
name: denied_action
status: test
logsource:
  category: application
  product: otel-audit
detection:
  denied:
    audit.denied: true
  # Every anonymous caller has this id, so together they would look like one actor.
  anonymous:
    audit.actor.actorUID: unknown
  condition: denied and not anonymous
---
title: Repeated denials
id: a54bfcab-f0c2-4a8d-ae72-12dd315df70f
status: test
description: One actor was denied 10 times or more in 5 minutes, as when probing for access.
correlation:
  # Distinct ids are counted, because a record that was sent twice may be stored twice.
  type: value_count
  rules:
    - denied_action
  group-by:
    - audit.actor.actorUID
  timespan: 5m
  condition:
    field: audit.auditId
    gte: 10
falsepositives:
  - A client that keeps retrying after its rights were withdrawn
level: medium
