# Audit lines from log files and container stdout, in the json (Sourcegraph), chinmina, Pinniped,
# Developer Hub, Saagie and ocsf formats. Each becomes a record with an `audit` node; other lines
# are ignored. This route is weaker than the spool: see docs/collector.md.
#
# Start the Collector with --feature-gates=stanza.synchronousLogEmitter. Without it, file positions
# are saved ahead of delivery, and a stop during an outage loses the lines in between.

extensions:
  file_storage:
    directory: ${env:STATE_DIR:-/var/lib/otelcol/file_storage}
    create_directory: true

receivers:
  file_log:
    # Unset, it is an invalid glob, which stops the start.
    include: ['${env:AUDIT_LOG_FILES:-[AUDIT_LOG_FILES is not set}']
    # The defaults skip what a file already holds, and forget positions at a restart.
    start_at: beginning
    storage: file_storage
    # After a copy-and-truncate rotation, the default waits for the file to regain its old size.
    on_truncate: read_whole_file
    # The defaults cut a line at 1 MiB, or when its writer pauses for half a second.
    max_log_size: 8MiB
    force_flush_period: 5s
    # A runtime may split a line at a space, or in the middle of a character.
    preserve_trailing_whitespaces: true
    encoding: utf-8-raw
    # The path names the pod, and the offset tells identical lines apart.
    include_file_name: false
    include_file_path: true
    include_file_record_offset: true
    # The default drops a batch at its first failure.
    retry_on_failure:
      enabled: true
      max_interval: 10s
      max_elapsed_time: 0s

    # Until the last step of transform/lines, the body is a map of work in progress: `text` is the
    # line, `runtime` its wrapper, `line` its parsed fields and `format` their format.
    operators:
      - { id: text, type: move, from: body, to: body.text }

      # The `container` operator is not used because it does not rejoin Docker's 16 KiB parts.
      - id: cri
        type: regex_parser
        if: body.text matches '^\\d{4}-\\S+ std(out|err) [FP]( |$$)'
        parse_from: body.text
        parse_to: body.runtime
        regex: '^(?P<time>\S+) (?P<stream>\S+) (?P<tag>[FP]) ?(?P<log>.*)'
      - id: docker
        type: json_parser
        if: body.text matches '^\\{\\s*"(log|stream|time)"' and body.text contains '"stream"'
        parse_from: body.text
        parse_to: body.runtime
        on_error: send_quiet
      - id: source
        type: add
        if: type(body.runtime?.log) == 'string' and body.runtime.stream in ['stdout', 'stderr'] and len(body.runtime) <= 4
        field: body.source
        value: EXPR(body.runtime.stream + attributes['log.file.path'])
      - id: rejoin
        type: recombine
        if: body.source != nil
        source_identifier: body.source
        combine_field: body.runtime.log
        combine_with: ''
        is_last_entry: body.runtime.tag == 'F' or body.runtime.log endsWith '\n'
        max_log_size: 8MiB
        max_unmatched_batch_size: 0
        # The default gives up on a line's other parts after 5 s, which any outage outlasts.
        force_flush_period: 8760h
      - id: unwrap
        type: add
        field: body.text
        value: "EXPR(trim(body.source != nil ? body.runtime.log : body.text, ' \\t\\r\\n\\ufeff'))"

      - { id: candidates, type: filter, expr: "not (body.text matches '(?i)audit')" }
      - { id: utf8, type: sanitize_utf8, field: body.text }
      # Here and not in OTTL, whose ParseJSON would round nanoseconds and ids to doubles.
      - id: json
        type: json_parser
        if: body.text startsWith '{'
        parse_from: body.text
        parse_to: body.line
        parse_ints: true
        on_error: drop_quiet
      # A marker counts only as a top-level field or at the start of the line, never inside a value.
      - id: format
        type: add
        field: body.format
        value: >-
          EXPR(
          body.text matches '^\\[AUDIT-\\w+\\] \\d{4}-.* \\[.*\\] - .* -\\[.*\\]-$$' ? 'saagie' :
          body.line?.auditEvent == true ? 'pinniped' :
          body.line?.isAuditLog == true ? 'developerHub' :
          body.line?.message == 'audit_event' and 'audit' in [body.line.type, body.line.level] ? 'chinmina' :
          type(body.line?.Attributes) == 'map' and type(body.line.Attributes.audit) == 'map' ? 'json' :
          type(body.line?.metadata) == 'map' and type(body.line.metadata.product) == 'map' and
          body.line.metadata.product.name == 'otel-audit' ? 'ocsf' :
          '')
      - { id: others, type: filter, expr: "body.format == ''" }

      # An ocsf line holds all that a json line does, so it is read as one.
      - { id: ocsf, type: move, if: body.format == 'ocsf', from: body.line, to: body.ocsf }
      - id: ocsf_fields
        type: add
        if: body.format == 'ocsf'
        field: body.line
        value: >-
          EXPR(
          let rest = body.ocsf.unmapped; {
          Timestamp: int(rest?.timeUnixNano ?? 0), SeverityText: body.ocsf.metadata.log_level,
          InstrumentationScope: body.ocsf.metadata.log_name, Body: body.ocsf.message,
          Resource: rest?.resource, TraceId: rest?.traceId, SpanId: rest?.spanId,
          Attributes: rest?.attributes ?? {} })
      - id: ocsf_node
        type: move
        if: body.format == 'ocsf' and body.ocsf.unmapped?.audit != nil
        from: body.ocsf.unmapped.audit
        to: body.line.Attributes.audit
      - { id: ocsf_format, type: add, if: body.format == 'ocsf', field: body.format, value: json }

      # Records share a resource and a scope in OTTL, so those are set before they are grouped.
      - id: resource_text
        type: add
        if: body.format == 'json' and type(body.line.Resource) == 'map'
        field: body.resource
        value: EXPR(toJSON(body.line.Resource))
      - id: resource
        type: json_parser
        if: body.resource != nil
        parse_from: body.resource
        parse_to: resource
        parse_ints: true
      - id: scope
        type: scope_name_parser
        if: body.format == 'json' and type(body.line.InstrumentationScope) == 'string'
        parse_from: body.line.InstrumentationScope

processors:
  # A retry sends the same batch through again. A finished record has no `text` in its body.
  transform/lines:
    # A field of an unexpected type must not cost the record. The whole line is kept in any case.
    error_mode: silent
    log_statements:
      # First each format names its fields alike, in the body. `own` is for the part of the node
      # that otel-audit adds to the format; such a line is known by its record id. `ownActor` is
      # the same for the actor.
      - conditions: ['IsMap(log.body) and log.body["format"] == "json"']
        statements:
          - set(log.time_unix_nano, log.body["line"]["Timestamp"]) where IsInt(log.body["line"]["Timestamp"])
          - set(log.trace_id, TraceID(log.body["line"]["TraceId"]))
          - set(log.span_id, SpanID(log.body["line"]["SpanId"]))
          - set(log.body["time"], log.body["line"]["Timestamp"])
          - set(log.body["level"], log.body["line"]["SeverityText"])
          - set(log.body["message"], log.body["line"]["Body"])
          - set(log.body["action"], log.body["line"]["Body"])
          - 'replace_pattern(log.body["action"], " \\(sampling immunity token: [^()]*\\)$$", "")'
          - set(log.body["own"], log.body["line"]["Attributes"]["audit"])
          - merge_maps(log.attributes, log.body["line"]["Attributes"], "upsert")
          - delete_matching_keys(log.body["line"], "^(Timestamp|TraceId|SpanId|SeverityText|Body|Resource|InstrumentationScope|Attributes)$$")

      - conditions: ['IsMap(log.body) and log.body["format"] == "chinmina"']
        statements:
          - set(log.cache, log.body["line"])
          - set(log.body["time"], log.cache["time"])
          - set(log.body["message"], log.cache["message"])
          - set(log.body["action"], Concat([log.cache["request"]["method"], log.cache["request"]["path"]], " ")) where log.cache["request"]["path"] != nil
          - set(log.body["actor"], log.cache["authorization"]["subject"])
          - set(log.body["ip"], log.cache["request"]["sourceIP"])
          - set(log.body["userAgent"], log.cache["request"]["userAgent"])
          - set(log.body["status"], log.cache["request"]["status"])
          - set(log.body["outcome"], "failure") where log.cache["error"] != nil
          - set(log.body["auditId"], log.cache["auditId"])
          - set(log.body["own"], log.cache["event"]) where log.cache["auditId"] != nil
          - keep_matching_keys(log.body["own"], "^(action|actor|entity(Id|Name)?|category|outcome|stage|durationMillis|changes|correlation|adopted|truncated|tenantId|activity|denied|reason|afterRequest)$$")

      - conditions: ['IsMap(log.body) and log.body["format"] == "pinniped"']
        statements:
          - set(log.cache, log.body["line"])
          - set(log.body["time"], log.cache["timestamp"])
          - set(log.body["level"], log.cache["level"])
          - set(log.body["message"], log.cache["message"])
          - set(log.body["action"], log.cache["message"])
          - set(log.body["actor"], log.cache["personalInfo"]["username"]) where log.cache["personalInfo"]["username"] != "redacted"
          - set(log.body["ip"], log.cache["remoteAddr"])
          - set(log.body["userAgent"], log.cache["userAgent"])
          - set(log.body["status"], log.cache["responseStatus"])
          - set(log.body["auditId"], Coalesce([log.cache["recordID"], log.cache["auditId"]]))
          - set(log.body["own"], log.cache) where log.cache["recordID"] != nil
          - keep_matching_keys(log.body["own"], "^(actor|entity(Id|Name)?|category|outcome|stage|errors|changes|adopted|truncated|tenantId|activity|denied|reason|afterRequest)$$")
          - set(log.body["correlation"], log.cache["correlation"]) where log.cache["recordID"] != nil and IsMap(log.cache["correlation"])
          # `auditID` names a request, which has many records.
          - set(log.body["correlation"]["requestId"], log.cache["auditID"]) where IsString(log.cache["auditID"])
          - set(log.body["correlation"]["sessionId"], log.cache["sessionID"]) where IsString(log.cache["sessionID"])
          - set(log.body["correlation"]["authorizeId"], log.cache["authorizeID"]) where IsString(log.cache["authorizeID"])

      - conditions: ['IsMap(log.body) and log.body["format"] == "developerHub"']
        statements:
          - set(log.cache, log.body["line"])
          - set(log.body["time"], log.cache["timestamp"])
          - set(log.body["level"], log.cache["level"])
          - set(log.body["message"], log.cache["message"])
          - set(log.body["action"], log.cache["eventName"])
          - set(log.body["actor"], log.cache["actor"]["actorId"])
          - set(log.body["ip"], log.cache["actor"]["ip"])
          - set(log.body["hostname"], log.cache["actor"]["hostname"])
          - set(log.body["userAgent"], log.cache["actor"]["client"])
          - set(log.body["stage"], log.cache["stage"])
          - set(log.body["outcome"], "success") where log.cache["status"] == "succeeded"
          - set(log.body["outcome"], "failure") where log.cache["status"] == "failed"
          - set(log.body["auditId"], log.cache["auditId"])
          - set(log.body["own"], log.cache["meta"]) where log.cache["auditId"] != nil
          - keep_matching_keys(log.body["own"], "^(entity(Id|Name)?|category|durationMillis|errors|changes|correlation|adopted|truncated|tenantId|activity|denied|reason|afterRequest)$$")
          - set(log.body["own"]["errors"], log.cache["errors"]) where log.cache["auditId"] != nil and IsList(log.cache["errors"])
          - set(log.body["ownActor"], log.cache["actor"]) where log.cache["auditId"] != nil
          - keep_keys(log.body["ownActor"], ["type", "name", "impersonatorUID"])

      - conditions: ['IsMap(log.body) and log.body["format"] == "saagie"']
        statements:
          # Rewrites the line so that its parts are JSON strings: an escaped separator becomes a
          # \u escape, and a backslash that escapes nothing is doubled.
          - set(log.cache["text"], log.body["text"])
          - replace_pattern(log.cache["text"], "\\\\\\\\", "\\u005c")
          - replace_pattern(log.cache["text"], "\\\\,", "\\u002c")
          - replace_pattern(log.cache["text"], "\\\\=", "\\u003d")
          - replace_pattern(log.cache["text"], "\\\\\\[", "\\u005b")
          - replace_pattern(log.cache["text"], "\\\\\\]", "\\u005d")
          - replace_pattern(log.cache["text"], "\\\\?\"", "\\u0022")
          - replace_pattern(log.cache["text"], "\\\\ ", "\\u0020")
          - replace_pattern(log.cache["text"], "\\\\(['(<])", "$$1")
          - replace_pattern(log.cache["text"], "\\\\", "\\\\")
          - replace_pattern(log.cache["text"], "\\\\(\\\\(u[[:xdigit:]]{4}|[nrt]))", "$$1")
          - merge_maps(log.cache, ExtractPatterns(log.cache["text"], "^\\S+ (?P<time>.*?) \\[(?P<thread>.*?)\\] - (?P<message>.*?) -\\[(?P<pairs>.*)\\]-$$"), "upsert")
          - set(log.body["time"], log.cache["time"])
          - set(log.body["message"], ParseJSON(Format("[\"%s\"]", [log.cache["message"]]))[0])
          - set(log.body["line"], ParseJSON(Format("{\"thread\":\"%s\"}", [log.cache["thread"]])))
          - replace_pattern(log.cache["pairs"], "(?:^|,) *([^,= ]*)=", "\",\"$$1\":\"")
          - merge_maps(log.body["line"], ParseJSON(Format("{\"\":\"%s\"}", [log.cache["pairs"]])), "upsert")
          # In a line of ours, the pairs after the record id are context, whatever their names.
          - set(log.cache["ours"], log.cache["pairs"]) where log.body["line"]["audit_id"] != nil
          - replace_pattern(log.cache["ours"], "\",\"audit_id\":.*", "")
          - set(log.body["ours"], ParseJSON(Format("{\"\":\"%s\"}", [log.cache["ours"]]))) where log.cache["ours"] != nil
          # Saagie's own `old` and `new` may hold pairs of their own. Those before them win.
          - replace_pattern(log.cache["pairs"], "\",\"(old|new)\":.*", "")
          - merge_maps(log.body["line"], ParseJSON(Format("{\"\":\"%s\"}", [log.cache["pairs"]])), "upsert")
          - delete_key(log.body["line"], "")
          # The message says the same as the pairs, and stands in for those that are missing.
          - merge_maps(log.body, ExtractPatterns(log.body["message"], "^(?P<actor>.+?) (?P<action>(?:UN)?SET MAJOR VERSION|[A-Z_]+)(?:$$| (?P<entity>\\S+) ?(?P<entityName>.*))"), "upsert") where log.body["line"]["audit_id"] == nil
          - set(log.cache, log.body["line"])
          - set(log.body["actor"], log.cache["author"]) where log.cache["author"] != nil
          - set(log.body["action"], log.cache["action"]) where log.cache["action"] != nil
          - set(log.body["entity"], log.cache["resource_type"]) where log.cache["resource_type"] != nil
          - set(log.body["entityName"], log.cache["resource_name"]) where log.cache["resource_name"] != nil
          - set(log.body["entityId"], log.cache["resource_id"])
          - set(log.body["ip"], log.cache["ip_address"])
          - set(log.body["auditId"], log.cache["audit_id"])
          - set(log.body["outcome"], "failure") where log.body["action"] == "FAILED_CONNECT"
          - set(log.body["own"], log.body["ours"]) where log.cache["audit_id"] != nil
          - keep_keys(log.body["own"], ["outcome", "stage", "reason", "activity"])
          - set(log.body["own"]["correlation"], ParseJSON(log.cache["correlation"])) where log.cache["audit_id"] != nil
          - set(log.body["own"]["adopted"], true) where log.cache["adopted"] == "true"
          - set(log.body["own"]["truncated"], true) where log.cache["truncated"] == "true"

      - conditions: ['IsMap(log.body) and log.body["ours"] != nil']
        statements:
          - set(log.cache, log.body["ours"])
          - set(log.body["own"]["denied"], true) where log.cache["denied"] == "true"
          - set(log.body["own"]["afterRequest"], true) where log.cache["after_request"] == "true"
          - set(log.body["own"]["tenantId"], log.cache["tenant_id"]) where log.cache["tenant_id"] != nil
          - set(log.body["ownActor"]["type"], log.cache["author_type"]) where log.cache["author_type"] != nil
          - set(log.body["ownActor"]["name"], log.cache["author_name"]) where log.cache["author_name"] != nil
          - set(log.body["ownActor"]["impersonatorUID"], log.cache["impersonator"]) where log.cache["impersonator"] != nil

      # A context key may stand in the place of one of these fields, with a value of any type.
      - conditions: ['IsMap(log.body) and IsMap(log.body["own"]) and log.body["format"] != "json"']
        statements:
          - delete_key(log.body["own"], "tenantId") where not IsString(log.body["own"]["tenantId"])
          - delete_key(log.body["own"], "reason") where not IsString(log.body["own"]["reason"])
          - delete_key(log.body["own"], "activity") where not IsMatch(log.body["own"]["activity"], "^(create|read|update|delete|login|logout)$$")
          - delete_key(log.body["own"], "afterRequest") where log.body["own"]["afterRequest"] != true
          - delete_key(log.body["own"], "denied") where log.body["own"]["denied"] != true or (log.body["own"]["outcome"] != "failure" and log.body["outcome"] != "failure")

      # Then those names become the record.
      - conditions: ['IsMap(log.body) and log.body["text"] != nil']
        statements:
          - set(log.cache, log.body)

          # The line's time, taken as UTC if it names no zone; else the runtime's; else the present.
          - replace_pattern(log.cache["time"], "^(.{10})[T ](.{8}(?:[.,]\\d+)?) ?(?:Z|UTC)?$$", "$${1}T$${2}Z")
          - replace_pattern(log.cache["time"], "^(.{10})[T ](.{8}(?:[.,]\\d+)?) ?([+-]\\d\\d):?(\\d\\d)$$", "$${1}T$${2}$${3}:$${4}")
          - set(log.time, Time(log.cache["time"], "%Y-%m-%dT%H:%M:%S%z")) where IsString(log.cache["time"])
          - set(log.time, Time(log.cache["runtime"]["time"], "%Y-%m-%dT%H:%M:%S%z")) where log.time_unix_nano == 0
          - set(log.time, log.observed_time) where log.time_unix_nano == 0

          - set(log.severity_text, "INFO")
          - set(log.severity_text, ToUpperCase(log.cache["level"]))
          - set(log.severity_number, SEVERITY_NUMBER_INFO)
          - set(log.severity_number, SEVERITY_NUMBER_DEBUG) where log.severity_text == "DEBUG"
          - set(log.severity_number, SEVERITY_NUMBER_WARN) where log.severity_text == "WARN"
          - set(log.severity_number, SEVERITY_NUMBER_ERROR) where log.severity_text == "ERROR"

          # A line with no id gets a hash of its text and offset, shaped like a UUID. The file's
          # name is left out, as rotation changes it.
          - set(log.cache["hash"], SHA256(Concat([log.attributes["log.file.record_offset"], log.cache["runtime"]["time"], log.cache["text"]], " ")))
          - replace_pattern(log.cache["hash"], "^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*", "$$1-$$2-8$$3-8$$4-$$5")
          - set(log.cache["auditId"], log.cache["hash"]) where not IsString(log.cache["auditId"]) or log.cache["auditId"] == ""

          - set(log.cache["outcome"], "failure") where log.cache["outcome"] == nil and log.cache["status"] >= 400
          - set(log.cache["outcome"], "success") where log.cache["outcome"] == nil and log.cache["status"] >= 100
          # `ip` is a bare valid address, or absent.
          - replace_pattern(log.cache["ip"], "^(?:\\[(.*)\\]|([\\d.]+)):\\d+$$", "$$1$$2")
          - delete_key(log.cache, "ip") where not IsInCIDR(log.cache["ip"], ["0.0.0.0/0", "::/0"])

          - set(log.cache["node"]["auditId"], log.cache["auditId"])
          - set(log.cache["node"]["action"], log.cache["action"]) where IsString(log.cache["action"]) and log.cache["action"] != ""
          - set(log.cache["node"]["entity"], log.cache["entity"]) where IsString(log.cache["entity"]) and log.cache["entity"] != ""
          - set(log.cache["node"]["entityId"], log.cache["entityId"]) where IsString(log.cache["entityId"]) and log.cache["entityId"] != ""
          - set(log.cache["node"]["entityName"], log.cache["entityName"]) where IsString(log.cache["entityName"]) and log.cache["entityName"] != ""
          - set(log.cache["node"]["outcome"], log.cache["outcome"]) where IsString(log.cache["outcome"])
          - set(log.cache["node"]["stage"], log.cache["stage"]) where IsString(log.cache["stage"])
          - set(log.cache["node"]["correlation"], log.cache["correlation"]) where IsMap(log.cache["correlation"])
          - set(log.cache["node"]["actor"]["actorUID"], "unknown")
          - set(log.cache["node"]["actor"]["actorUID"], String(log.cache["actor"])) where log.cache["actor"] != nil and log.cache["actor"] != ""
          - set(log.cache["node"]["actor"]["ip"], log.cache["ip"]) where IsString(log.cache["ip"])
          - set(log.cache["node"]["actor"]["hostname"], log.cache["hostname"]) where IsString(log.cache["hostname"])
          - set(log.cache["node"]["actor"]["userAgent"], log.cache["userAgent"]) where IsString(log.cache["userAgent"])
          - merge_maps(log.cache["node"]["actor"], log.cache["ownActor"], "upsert") where IsMap(log.cache["ownActor"])
          - merge_maps(log.cache["node"], log.cache["own"], "upsert") where IsMap(log.cache["own"])
          - set(log.attributes["audit"], log.cache["node"])
          - set(log.event_name, log.cache["node"]["action"]) where IsString(log.cache["node"]["action"])

          - set(log.attributes["log.record.uid"], log.cache["node"]["auditId"])
          # As in keep-original.yaml, a record that uses this name keeps it. An ocsf line then leaves
          # the other name to that overlay, whose copy can be verified.
          - set(log.cache["flat"], log.attributes) where log.attributes["log"] != nil or log.attributes["log.record"] != nil
          - flatten(log.cache["flat"]) where log.cache["flat"] != nil
          - set(log.cache["taken"], true) where ContainsValue(Keys(log.attributes), "log.record.original") or (log.cache["flat"] != nil and ContainsValue(Keys(log.cache["flat"]), "log.record.original"))
          - set(log.attributes["log.record.original"], log.cache["text"]) where log.cache["taken"] == nil
          - set(log.attributes["otel.log.original"], log.cache["text"]) where log.cache["taken"] == true and log.cache["ocsf"] == nil
          - set(log.attributes["sampling.priority"], 100)
          # The line's fields, which cannot replace any of the above.
          - merge_maps(log.attributes, log.cache["line"], "insert")

          - set(log.body, log.cache["text"])
          - set(log.body, log.cache["message"]) where IsString(log.cache["message"]) and log.cache["message"] != ""

service:
  pipelines:
    logs/files:
      receivers: [file_log]
      processors: [transform/lines]
      exporters: [forward/siem]
