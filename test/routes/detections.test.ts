import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, test } from 'vitest';
import { CONVERT_FLAGS, convertRule, findSigma } from '../../scripts/sigma.mjs';
import { projectRoot, skipWithout, tempDirectory } from '../support/harness.ts';
import { SCENARIOS, unreliableExporter } from '../support/incidents.ts';
import { distinct, processorWith } from '../support/processors.ts';
import {
  exporterTo,
  needsCollector,
  sharedOpenSearch,
  testCollector,
  testVictoriaLogs,
} from '../support/routes.ts';

const RULES = join(projectRoot, 'examples/sigma');
const FILES = readdirSync(RULES).filter((name) => name.endsWith('.yml'));
const manual = readFileSync(join(projectRoot, 'docs/detections.md'), 'utf8');
const testOpenSearch = sharedOpenSearch();

beforeEach(async (context) => skipWithout(context, await findSigma(), 'Python, to run sigma-cli'));

async function forEachRule(make) {
  const made = {};
  for (const file of FILES) made[file] = await make(file);
  return made;
}

/** `alertsOf(file, field)` runs a rule and lists `field` of its alerts. `stored()` lists all records. */
async function expectAlertsOnIncidentsOnly(collector, { alertsOf, stored }) {
  const unreliable = unreliableExporter();
  // Every record is sent twice, as after a lost answer.
  const exporters = [exporterTo(collector.url), exporterTo(collector.url), unreliable];
  const { audit } = processorWith(exporters);

  async function alertsAfter(traffic) {
    for (const file of FILES) SCENARIOS[file][traffic](audit, unreliable);
    const lastId = audit.log({ action: 'DayEnded', entity: 'day' });
    // Silence proves nothing until every record up to the last one can be found.
    const patience = { interval: 500, timeout: 120_000 };
    await expect.poll(async () => isComplete(await stored(), lastId), patience).toBe(true);
    return forEachRule(async (file) => distinct(await alertsOf(file, SCENARIOS[file].field)));
  }

  expect(await alertsAfter('ordinary')).toEqual(await forEachRule(() => []));
  expect(await alertsAfter('incident')).toEqual(
    await forEachRule((file) => SCENARIOS[file].culprits),
  );
}

function isComplete(records, lastId) {
  const last = records.find(({ id }) => id === lastId);
  return last?.number === new Set(records.map(({ id }) => id)).size;
}

test('on VictoriaLogs, each rule fires on its incident and not on ordinary traffic', async (context) => {
  await needsCollector(context);
  const store = await testVictoriaLogs(context);
  const collector = await testCollector({ env: { SIEM_ENDPOINT: store.endpoint }, json: false });
  const queries = await forEachRule((file) => convertRule(file, 'victorialogs'));

  await expectAlertsOnIncidentsOnly(collector, {
    alertsOf: async (file, field) => (await store.query(queries[file])).map((row) => row[field]),
    stored: async () =>
      (await store.query('audit.auditId:*')).map((row) => ({
        id: row['audit.auditId'],
        number: Number(row['audit.sequence.number']),
      })),
  });
}, 360_000);

/** The search for a rule. One that counts is put together as the manual says. */
async function openSearchBody(file) {
  const [selection, counting] = readFileSync(join(RULES, file), 'utf8').split('---\n');
  const path = join(tempDirectory(), file);
  writeFileSync(path, selection);
  const query = { query_string: { query: await convertRule(path, 'opensearch') } };
  if (!counting) return { query };

  const [, field, timespan, least] = counting.match(
    /group-by:\s+- (\S+)\s+timespan: (\w+).*gte: (\d+)/s,
  );
  const recent = { range: { '@timestamp': { gte: `now-${timespan}` } } };
  const terms = { field: `Attributes.${field}`, min_doc_count: Number(least), size: 100 };
  return { size: 0, query: { bool: { filter: [query, recent] } }, aggs: { alerts: { terms } } };
}

test('on OpenSearch, each rule fires on its incident and not on ordinary traffic', async (context) => {
  await needsCollector(context);
  const store = await testOpenSearch(context);
  const env = { SIEM_ENDPOINT: store.endpoint };
  const collector = await testCollector({ overlays: ['to-opensearch.yaml'], env });
  const bodies = await forEachRule(openSearchBody);
  expect(JSON.parse(manual.match(/```json\n(.*?)```/s)[1])).toEqual(bodies['failed-logins.yml']);

  const attributesOf = ({ hits }) => hits.hits.map((hit) => hit['_source'].Attributes);
  await expectAlertsOnIncidentsOnly(collector, {
    async alertsOf(file, field) {
      const answer = await store.search(bodies[file]);
      if (answer.aggregations) return answer.aggregations.alerts.buckets.map(({ key }) => key);
      return attributesOf(answer).map((found) =>
        field.split('.').reduce((value, name) => value[name], found),
      );
    },
    stored: async () =>
      attributesOf(await store.search({})).map(({ audit }) => ({
        id: audit.auditId,
        number: audit.sequence.number,
      })),
  });
}, 360_000);

test.each([
  ['splunk', '', 'dc(audit.auditId)'],
  ['elastic', 'attributes.', 'count_distinct(attributes.audit.auditId)'],
])('every rule converts for %s', async (backEnd, prefix, count) => {
  const queries = await forEachRule((file) => convertRule(file, backEnd));
  for (const file of FILES) expect(queries[file]).toContain(prefix + SCENARIOS[file].field);
  expect(FILES.filter((file) => queries[file].includes(count))).toEqual([
    'failed-logins.yml',
    'mass-deletion.yml',
    'repeated-denials.yml',
  ]);
});

test('the manual gives the commands that these tests run', () => {
  for (const flags of Object.values(CONVERT_FLAGS))
    expect(manual).toContain(`sigma convert ${flags} `);
});
