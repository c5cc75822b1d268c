// Every field that release a022e4f wrote keeps its name and value. See README.md before any edit.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { start } from '../support/harness.js';
import { parseSaagie } from '../support/logstash.js';
import { linesOf } from '../support/processors.js';

function fieldsByFormat(text) {
  const lines = linesOf(text.replace(/"stream":"[\w-]+"/, '"stream":"random"'));
  return Object.fromEntries(
    lines.map((named) => {
      const [, format, line] = /^(\w+) (.*)$/.exec(named);
      if (format !== 'saagie') return [format, JSON.parse(line)];
      const { pairs, ...head } = parseSaagie(line);
      return [format, { ...head, pairs: Object.fromEntries(pairs) }];
    }),
  );
}

test('each format still writes the fields of its released line', async () => {
  const released = fieldsByFormat(readFileSync(new URL('lines.txt', import.meta.url), 'utf8'));
  const { stdout, stderr } = await start(process.execPath, ['test/released/lines.mjs']).ended;
  expect(Object.keys(released)).toHaveLength(5);
  expect(stderr).toBe('');
  expect(fieldsByFormat(stdout)).toMatchObject(released);
});
