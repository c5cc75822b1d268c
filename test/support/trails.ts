import { createHash, createPublicKey, generateKeyPairSync, sign } from 'node:crypto';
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

/**
 * The records of a closed trail: a start at #1, events at #2 to #4 and #6 to #8, and checkpoints at
 * #5 and #9. `event` replaces fields of the events.
 */
export async function signedRecords(privateKey, event = {}) {
  const { audit, processor, records } = inMemory({ integrity: { privateKey } });
  for (const close of [() => processor.forceFlush(), () => processor.shutdown()]) {
    for (let i = 0; i < 3; i++)
      audit.log({
        ...EVENT,
        actor: { actorUID: `u${i}` },
        timestamp: [Math.floor(Date.now() / 1000), 123_456_789 + i],
        context: AWKWARD,
        ...event,
      });
    await close();
  }
  return records();
}

export const signedLines = async (...args) => (await signedRecords(...args)).map(json);

/** A line as an object, with its time as text so that the digits are kept. */
export const parsed = (line) =>
  JSON.parse(line.replace(/(?<=^\s*\{\s*"Timestamp"\s*:\s*)\d+/, '"$&"'));

export function edited(line, change) {
  const record = parsed(line);
  change(record);
  return JSON.stringify(record);
}

export const forged = (line) =>
  edited(line, ({ Attributes }) => (Attributes.audit.actor.actorUID = 'mallory'));

function canonical(value) {
  if (Array.isArray(value)) return `[${value.map(canonical)}]`;
  if (!value || typeof value !== 'object') return JSON.stringify(value);
  const keys = Object.keys(value).sort();
  return `{${keys.map((key) => `${JSON.stringify(key)}:${canonical(value[key])}`)}}`;
}

/** What the hash is taken of, written from docs/verify.md alone. */
export function canonicalForm({ Timestamp, SeverityText, Body, Resource, Attributes }) {
  const service = ['name', 'version', 'instance.id'].map((key) => Resource[`service.${key}`]);
  const [time, severity, body, attributes] = [Timestamp, SeverityText, Body, Attributes];
  return canonical({ time, severity, body, service, attributes });
}

export const sha256 = (data) => createHash('sha256').update(data).digest('hex');

/** What someone with a key can do: chains the lines anew, and signs those from the index `from` on. */
export function resigned(lines, privateKey, from = 0) {
  const keyId = sha256(createPublicKey(privateKey).export({ type: 'spki', format: 'der' }));
  let previousHash;
  return lines.map((line, index) =>
    edited(line, (record) => {
      const { sequence, checkpoint } = record.Attributes.audit;
      if (previousHash) sequence.previousHash = previousHash;
      if (checkpoint && index >= from) {
        delete checkpoint.signature;
        checkpoint.keyId = keyId.slice(0, 16);
        const signature = sign(null, Buffer.from(canonicalForm(record)), privateKey);
        checkpoint.signature = signature.toString('base64');
      }
      previousHash = sha256(canonicalForm(record));
    }),
  );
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
