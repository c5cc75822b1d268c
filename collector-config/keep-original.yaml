# Adds the whole record, as one string of JSON, in the attribute `log.record.original`. An export
# from a store that flattens maps can then be verified. It about doubles a record's size.

processors:
  transform/keep_original:
    # What a record brings in `log.record.original` need not be JSON.
    error_mode: silent
    log_statements:
      - conditions: ['log.attributes["otel.log.original"] == nil']
        statements:
          # A store reads `log: { record: { original } }` as the same name.
          - set(log.cache["flat"], log.attributes) where log.attributes["log"] != nil or log.attributes["log.record"] != nil
          - flatten(log.cache["flat"]) where log.cache["flat"] != nil
          - set(log.cache["name"], "log.record.original")
          # If the name is taken, the copy goes under one that the package never writes.
          - set(log.cache["name"], "otel.log.original") where ContainsValue(Keys(log.attributes), "log.record.original") or (log.cache["flat"] != nil and ContainsValue(Keys(log.cache["flat"]), "log.record.original"))
          # No second copy is made if from-files.yaml or an earlier Collector has made one.
          - set(log.cache["copied"], ParseJSON(log.attributes["log.record.original"])["Attributes"]["audit"]["sequence"]) where log.cache["name"] == "otel.log.original"
          - delete_key(log.cache, "name") where log.cache["copied"] != nil and log.cache["copied"]["stream"] == log.attributes["audit"]["sequence"]["stream"] and log.cache["copied"]["number"] == log.attributes["audit"]["sequence"]["number"]
          # Nor for another product's line, which has no sequence to verify.
          - delete_key(log.cache, "name") where log.cache["name"] == "otel.log.original" and log.attributes["audit"]["sequence"] == nil

          # The shape of a `json` line. The time is text, because JSON readers round such a number.
          - set(log.cache["record"]["Timestamp"], String(log.time_unix_nano))
          - set(log.cache["record"]["SeverityText"], log.severity_text)
          - set(log.cache["record"]["InstrumentationScope"], scope.name) where scope.name != ""
          - set(log.cache["record"]["Body"], log.body)
          - set(log.cache["record"]["Resource"], resource.attributes)
          - set(log.cache["record"]["Attributes"], log.attributes)
          - set(log.cache["record"]["TraceId"], log.trace_id.string) where log.trace_id != TraceID(0x00000000000000000000000000000000)
          - set(log.cache["record"]["SpanId"], log.span_id.string) where log.span_id != SpanID(0x0000000000000000)
          # Not String(), which spends six bytes on each <, > and &.
          - stringify_all(log.cache)
          - set(log.attributes[log.cache["name"]], log.cache["record"]) where log.cache["name"] != nil

connectors:
  forward/original:

# A pipeline of its own, between the sources and the destination. An entry in another pipeline's
# list of processors would be lost to the next overlay that sets that list.
service:
  pipelines:
    logs/original:
      receivers: [forward/siem]
      processors: [transform/keep_original]
      exporters: [forward/original]
    logs/siem:
      receivers: [forward/original]
