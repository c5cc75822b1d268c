name: otel-audit in OpenSearch, as to-opensearch.yaml stores it
priority: 20
transformations:
  - type: field_name_prefix
    prefix: Attributes.
    rule_conditions:
      - type: logsource
        product: otel-audit
