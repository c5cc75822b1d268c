import { generateKeyPairSync } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { json } from 'otel-audit/formats';
import { startCli, tempDirectory } from './harness.js';
import { EVENT, inMemory } from './processors.js';

export function fileWith(content, name = 'trail.log') {
  const path = join(tempDirectory(), name);
  writeFileSync(path, content);
  return path;
}

export function keyPair() {
  const { privateKey, publicKey } = generateKeyPairSync('ed25519');
  return {
    privateKey,
    publicKey,
    keyFlag: [
      '--public-key',
      fileWith(publicKey.export({ type: 'spki', format: 'pem' }), 'key.pem'),
    ],
  };
}

export const AWKWARD = {
  text: 'Øst 🚪 "\\\n\u2028',
  empty: ['', {}, [], null],
  numbers: [0, -1, 0.1, 1e-7, 2 ** 53 - 1, 1e21],
  10: 1,
  9: 2,
  Timestamp: 5,
  flag: false,
  wide: Object.fromEntries(Array.from({ length: 40 }, (_, at) => [`k${40 - at}`, at])),
};

/** The `json` lines of a closed trail: a start at #1, events at #2 to #4 and #6 to #8, checkpoints at #5 and #9. */
export async function signedLines(privateKey) {
  const { audit, processor, records } = inMemory({ integrity: { privateKey } });
  for (const close of [() => processor.forceFlush(), () => processor.shutdown()]) {
    for (let i = 0; i < 3; i++)
      audit.log({
        ...EVENT,
        actor: { actorUID: `u${i}` },
        timestamp: [1.9e9, 123_456_789 + i],
        context: AWKWARD,
      });
    await close();
  }
  return records().map(json);
}

/** Runs `verify --json`. `found` has each finding as `type from-to`. */
export async function verify(...args) {
  const { code, stdout, stderr } = await startCli(['verify', '--json', ...args]).ended;
  const verdict = stdout ? JSON.parse(stdout) : {};
  const found = verdict.findings?.map(
    ({ type, from, to, line }) => `${type} ${line ?? `${from}-${to}`}`,
  );
  return { code, stderr, found, ...verdict };
}

export const verifyLines = (lines, ...args) => verify(...args, fileWith(`${lines.join('\n')}\n`));
