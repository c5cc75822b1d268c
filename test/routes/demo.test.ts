import { beforeEach, expect, test } from 'vitest';
import { findSigma } from '../../scripts/sigma.mjs';
import { skipWithout, start } from '../support/harness.ts';
import { findOpenSearch } from '../support/opensearch.mjs';
import { needsCollector } from '../support/routes.ts';

beforeEach(needsCollector);

test('the demo finds every record in OpenSearch, fires a rule and verifies the export', async (context) => {
  skipWithout(context, await findOpenSearch(), 'Java and Maven, to run OpenSearch');
  skipWithout(context, await findSigma(), 'Python, to convert a Sigma rule');
  const { ended } = start(process.execPath, ['examples/demo/run.mjs', '--opensearch']);
  const { code, stdout, stderr } = await ended;
  expect(stdout, stderr).toMatch(
    /SIGKILL[^]*Audit records: +300 sent, 300 received[^]*ALERT: support-3, as 17: InvoiceVoided inv_42\n\n6[^]*\nVERIFIED[^]*altered/,
  );
  expect(code).toBe(0);
}, 240_000);
