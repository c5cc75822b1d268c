title: Impersonated change
id: e4d013d8-6950-4355-8fd9-1230b2c5ca1d
status: test
description: Someone created, changed or deleted something with another actor's rights.
logsource:
  category: application
  product: otel-audit
detection:
  change:
    audit.actor.impersonatorUID|exists: true
    audit.activity:
      - create
      - update
      - delete
  # Without `exists`, ES|QL would also leave out every record that lacks one of these fields.
  failed:
    audit.outcome|exists: true
    audit.outcome: failure
  only_begun:
    audit.stage|exists: true
    audit.stage: initiation
  condition: change and not failed and not only_begun
falsepositives:
  - Support staff who make a change that the customer asked for
level: medium
