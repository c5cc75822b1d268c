// Log files as container runtimes write them, read by a real Collector with from-files.yaml.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { tempDirectory, testReceiver } from './harness.ts';
import { testCollector } from './routes.ts';

const PART_SIZE = 16_384;

/** CRI runtimes split a line by bytes, wherever that falls. */
function cri(time) {
  return (line) => {
    const bytes = Buffer.from(line);
    const parts = [];
    for (let from = 0; from === 0 || from < bytes.length; from += PART_SIZE) {
      const tag = from + PART_SIZE < bytes.length ? 'P' : 'F';
      const part = bytes.subarray(from, from + PART_SIZE);
      parts.push(Buffer.from(`${time} stdout ${tag} `), part, Buffer.from('\n'));
    }
    return Buffer.concat(parts);
  };
}

/** Each turns a line into what its runtime puts in the file. */
export const wrappers = {
  plain: (line) => Buffer.from(`${line}\n`),
  containerd: cri('2026-05-06T07:08:09.123456789Z'),
  'CRI-O': cri('2026-05-06T09:08:09.123456789+02:00'),
  Docker(line) {
    const parts = `${line}\n`.match(new RegExp(`.{1,${PART_SIZE}}`, 'gsu'));
    const time = '2026-05-06T07:08:09.123456789Z';
    const entries = parts.map((log) => `${JSON.stringify({ log, stream: 'stdout', time })}\n`);
    return Buffer.from(entries.join(''));
  },
};

export function readerOf(directory, siem, ...overlays) {
  return testCollector({
    overlays: ['from-files.yaml', ...overlays],
    flags: ['--feature-gates=stanza.synchronousLogEmitter'],
    env: {
      SIEM_ENDPOINT: siem.endpoint,
      AUDIT_LOG_FILES: join(directory, '*.log*'),
      STATE_DIR: join(directory, 'state'),
    },
  });
}

/** The records that `lines` become, in the order of the file. */
export async function readLines(lines, wrapper = 'plain') {
  const directory = tempDirectory();
  const last = '{"auditEvent":true,"message":"end of file"}';
  writeFileSync(join(directory, 'app.log'), Buffer.concat([...lines, last].map(wrappers[wrapper])));
  const siem = await testReceiver();
  await readerOf(directory, siem);
  await expect.poll(() => siem.records.some(({ body }) => body === 'end of file')).toBe(true);
  const offset = ({ attributes }) => attributes['log.file.record_offset'];
  return siem.records.sort((a, b) => offset(a) - offset(b)).slice(0, -1);
}
