// The published OCSF 1.8 schema, from its package on PyPI.
import { execFileSync } from 'node:child_process';
import { fromRoot } from '../../scripts/cache.mjs';
import { findPythonWith } from '../../scripts/python.mjs';

export const findOcsfSchema = () =>
  findPythonWith('ocsf-schema', ['ocsf-json-schema==1.2.0', 'jsonschema==4.26.0']);

/** Each way in which `lines` break the schema of their class, as `{ index, path, rule }`. */
export async function violationsOf(lines) {
  const script = fromRoot('test/support/validate-ocsf.py');
  const options = { input: lines.join('\n'), encoding: 'utf8' };
  return JSON.parse(execFileSync(await findOcsfSchema(), [script], options));
}
