"""Reads OCSF events, one a line, and prints a JSON list of what the published schema says against them."""
import json
import sys
from functools import cache

from jsonschema import Draft202012Validator
from ocsf_json_schema import OcsfJsonSchemaEmbedded, get_ocsf_schema

schema = OcsfJsonSchemaEmbedded(get_ocsf_schema(version="1.8.0"))


@cache
def validator(class_uid):
    return Draft202012Validator(schema.get_class_schema(schema.lookup_class_name_from_uid(class_uid)))


violations = []
for index, line in enumerate(sys.stdin.buffer):
    event = json.loads(line)
    for error in validator(event["class_uid"]).iter_errors(event):
        violations.append({"index": index, "path": error.json_path, "rule": error.validator})
print(json.dumps(violations))
