// Converts the rules in examples/sigma/ with sigma-cli, for the tests and the demo.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { fromRoot } from './cache.mjs';
import { findPythonWith } from './python.mjs';

// Back ends come as packages, because `sigma plugin install` consults a list on the internet.
const PACKAGES = [
  'sigma-cli==3.1.0',
  'pysigma==1.5.1',
  'pysigma-backend-elasticsearch==2.1.1',
  'pysigma-backend-opensearch==2.0.3',
  'pysigma-backend-splunk==2.1.0',
  'pysigma-backend-victorialogs==0.2.0',
];

export const CONVERT_FLAGS = {
  victorialogs: '-t victoria_logs',
  opensearch: '-t opensearch_lucene -p pipelines/opensearch.yml',
  splunk: '-t splunk --without-pipeline',
  elastic: '-t esql -p pipelines/elastic.yml',
};

/** The path of a Python that has sigma-cli, or nothing if there is no Python. */
export const findSigma = () => findPythonWith('sigma', PACKAGES);

/** The query for a rule, named by its file, on a back end of `CONVERT_FLAGS`. Uses no network. */
export async function convertRule(file, backEnd) {
  const python = await findSigma();
  if (!python) throw new Error('Converting Sigma rules needs Python 3.10 or later.');
  const args = ['-m', 'sigma.cli.main', 'convert', ...CONVERT_FLAGS[backEnd].split(' '), file];
  const { stdout } = await promisify(execFile)(python, args, { cwd: fromRoot('examples/sigma') });
  return stdout.trim();
}
