# Audit records to OpenSearch, in place of the OTLP SIEM. Install the two files in opensearch/
# before the first record: see docs/opensearch.md.
#
# The exporter's own documents make a field of every context key, and OpenSearch refuses for good a
# record whose keys clash with an earlier one's. These documents have fixed fields, and the whole
# record as one string beside them.

processors:
  transform/opensearch:
    error_mode: ignore
    log_statements:
      # A retry by from-files.yaml brings back a finished document, which is left alone.
      - conditions: ['not IsMap(log.body) or log.attributes["otel.log.month"] == nil']
        statements:
          - set(log.cache["record"]["SeverityText"], log.severity_text)
          - set(log.cache["record"]["Body"], log.body)
          - set(log.cache["record"]["Resource"], resource.attributes)
          - set(log.cache["record"]["TraceId"], log.trace_id.string) where log.trace_id != TraceID(0x00000000000000000000000000000000)
          - set(log.cache["record"]["SpanId"], log.span_id.string) where log.span_id != SpanID(0x0000000000000000)

          # The fields that index-template.json maps.
          - set(log.cache["document"], log.cache["record"])
          - set(log.cache["document"]["@timestamp"], FormatTime(log.time, "%Y-%m-%dT%H:%M:%S.%sZ"))
          - set(log.cache["document"]["Body"], log.body.string) where not IsString(log.body)
          - keep_keys(log.cache["document"]["Resource"], ["service.name", "service.namespace", "service.version", "service.instance.id", "deployment.environment.name", "host.name"])
          - stringify_all(log.cache["document"]["Resource"])
          - set(log.cache["document"]["Attributes"]["audit"], log.attributes["audit"])
          # The caller names these ids, and OpenSearch refuses a name such as `.x` even unmapped.
          - keep_matching_keys(log.cache["document"]["Attributes"]["audit"]["correlation"], "^[\\w-]+$$") where IsMap(log.attributes["audit"]["correlation"])

          # The whole record, as keep-original.yaml writes it.
          - set(log.cache["record"]["Timestamp"], String(log.time_unix_nano))
          - set(log.cache["record"]["InstrumentationScope"], scope.name) where scope.name != ""
          - set(log.cache["record"]["Attributes"], log.attributes)
          - set(log.cache["text"]["record"], log.cache["record"])
          - stringify_all(log.cache["text"])
          - set(log.cache["document"]["Attributes"]["log.record.original"], log.cache["text"]["record"])
          # Becomes the id. OpenSearch's `fingerprint` processor would do, but it mixes up documents
          # that arrive at the same moment, and one then overwrites another.
          - set(log.cache["document"]["Hash"], SHA256(log.cache["text"]["record"]))
          # The text is empty if JSON cannot hold a value. The exporter then refuses the record.
          - set(log.body, "")
          - set(log.body, log.cache["document"]) where log.cache["text"]["record"] != ""

      # The month in which a record was made, not sent, so that a resend meets its first copy.
      - statements:
          - set(log.attributes["otel.log.month"], FormatTime(log.time, "%Y.%m"))
          - set(log.attributes["otel.log.month"], FormatTime(log.observed_time, "%Y.%m")) where log.observed_time_unix_nano != 0

exporters:
  opensearch/siem:
    http:
      endpoint: ${env:SIEM_ENDPOINT}
      headers:
        Authorization: ${env:SIEM_AUTHORIZATION:-}
    logs_index: otel-audit-%{otel.log.month}
    mapping:
      mode: bodymap
    # With the default, `create`, a resend is refused for ever because its id exists.
    bulk_action: index
    # A queue says yes and then discards the records when OpenSearch refuses or is down.
    sending_queue:
      enabled: false
    # The sender retries, and does so whatever the status.
    retry_on_failure:
      enabled: false
    # Answers before the sender's own 10 s are up.
    timeout: 8s

service:
  pipelines:
    logs/siem:
      # No attribute picks the index or becomes a field, so none needs disarming.
      processors: [transform/opensearch]
      exporters: [opensearch/siem]
