name: otel-audit in Elastic, as its OTLP endpoint stores it
priority: 20
transformations:
  - type: field_name_prefix
    prefix: attributes.
    rule_conditions:
      - type: logsource
        product: otel-audit
  - type: set_state
    key: index
    val: logs-*
