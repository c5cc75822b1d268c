// What an analyst and an auditor do in `npm run demo -- --opensearch`.
import { spawnSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fromRoot } from '../../scripts/cache.mjs';
import { convertRule } from '../../scripts/sigma.mjs';

const RULE = 'impersonated-change.yml';

/** The service gets `privateKey`, and the auditor `publicKeyFile`. */
export function makeKeys(directory) {
  const { privateKey, publicKey } = generateKeyPairSync('ed25519');
  const publicKeyFile = join(directory, 'audit-public.pem');
  writeFileSync(publicKeyFile, publicKey.export({ type: 'spki', format: 'pem' }));
  return { privateKey: privateKey.export({ type: 'pkcs8', format: 'pem' }), publicKeyFile };
}

async function search(store, query) {
  const { hits } = await store.search({ query });
  return hits.hits.map((hit) => JSON.parse(hit['_source'].Attributes['log.record.original']));
}

export const findRecords = (store) => search(store, { exists: { field: 'Attributes.audit' } });

/** Says whether the rule found the one impersonated change and nothing else. */
export async function runRule(store) {
  const query = await convertRule(RULE, 'opensearch');
  console.log(`\n5. The Sigma rule examples/sigma/${RULE} runs in OpenSearch:\n\n${query}\n`);
  const found = await search(store, { query_string: { query } });
  for (const { Attributes } of found) {
    const { actor, action, entityId } = Attributes.audit;
    console.log(`ALERT: ${actor.impersonatorUID}, as ${actor.actorUID}: ${action} ${entityId}`);
  }
  return found.length === 1;
}

/** Says whether the raw answer to a search verifies, and an edited one does not. */
export async function verifyExport(store, { publicKeyFile }, directory) {
  const verify = (name, text) => {
    writeFileSync(join(directory, name), text);
    const args = [fromRoot('dist/cli.mjs'), 'verify', '--window', '--public-key', publicKeyFile];
    return spawnSync(process.execPath, [...args, name], { cwd: directory, stdio: 'inherit' })
      .status;
  };
  const answer = await store.searchText();
  console.log('\n6. The answer to a search is verified. It takes --window, since the killed app');
  console.log('   could not close its stream.\n');
  const honest = verify('export.json', answer);
  console.log('\n7. Someone blames a colleague in the export, and it is verified again.\n');
  const edited = verify('edited.json', answer.replace('"support-3"', '"support-4"'));
  return honest === 0 && edited === 1;
}
