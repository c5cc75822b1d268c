// The yardstick for `verify`: JSON.parse, the canonical form and SHA-256 of each record in a file,
// with nothing checked and nothing kept. Prints how many records it hashed.
import { hash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';

const SERVICE_KEYS = ['service.name', 'service.version', 'service.instance.id'];

function canonical(value) {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(canonical).join()}]`;
  let members = '';
  for (const key of Object.keys(value).sort())
    members += `${members && ','}${JSON.stringify(key)}:${canonical(value[key])}`;
  return `{${members}}`;
}

function mapOf(pairs = []) {
  const map = {};
  for (const { key, value } of pairs) map[key] = valueOf(value);
  return map;
}

function valueOf({ stringValue, kvlistValue, arrayValue, intValue, doubleValue, boolValue }) {
  if (kvlistValue) return mapOf(kvlistValue.values);
  if (arrayValue) return arrayValue.values.map(valueOf);
  return intValue === undefined ? (stringValue ?? doubleValue ?? boolValue) : Number(intValue);
}

let records = 0;
function hashRecord(time, severity, body, resource, attributes) {
  const service = SERVICE_KEYS.map((key) => resource[key]);
  hash('sha256', canonical({ attributes, body, service, severity, time: String(time) }));
  records++;
}

createInterface(createReadStream(process.argv[2]))
  .on('line', (text) => {
    const line = JSON.parse(text);
    if (!line.resourceLogs)
      return hashRecord(
        line.Timestamp,
        line.SeverityText,
        line.Body,
        line.Resource,
        line.Attributes,
      );
    for (const { resource, scopeLogs } of line.resourceLogs) {
      const members = mapOf(resource.attributes);
      for (const { timeUnixNano, severityText, body, attributes } of scopeLogs.flatMap(
        (scope) => scope.logRecords,
      ))
        hashRecord(timeUnixNano, severityText, valueOf(body), members, mapOf(attributes));
    }
  })
  .on('close', () => console.log(JSON.stringify({ records })));
