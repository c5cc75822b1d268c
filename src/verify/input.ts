import { readdirSync, realpathSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { NEWLINE, RETURN } from '../io/byte-codes.js';
import { ByteWriter } from '../io/bytes.js';

/** Above the 20 MiB that a Collector takes in one request. */
export const MAX_LINE_BYTES = 32 * 1024 * 1024;
const CHUNK_BYTES = 1024 * 1024;

/** The files that the arguments name. A folder stands for every file below it, and `-` for stdin. */
export function filesOf(paths: readonly string[], seen = new Set<string>()): string[] {
  return paths.flatMap((path) => {
    if (path === '-') return [path];
    const stats = statSync(path, { throwIfNoEntry: false });
    if (!stats) throw new Error(`There is no file or folder ${path}.`);
    if (!stats.isDirectory()) return [path];
    const real = realpathSync(path);
    if (seen.has(real)) return [];
    seen.add(real);
    // An archive that is still being written repeats the file beside it.
    const names = readdirSync(path).filter((name) => !/\.gz\.[\w-]+\.tmp$/.test(name));
    const children = names.sort().map((name) => join(path, name));
    return filesOf(
      children.filter((child) => isFileOrFolder(child)),
      seen,
    );
  });
}

function isFileOrFolder(path: string): boolean {
  const stats = statSync(path, { throwIfNoEntry: false });
  return Boolean(stats?.isFile() || stats?.isDirectory());
}

/**
 * Calls `onLine` with each line of a file as UTF-8, whatever its compression and line ends. The bytes
 * are valid only during the call.
 */
export async function readLines(
  path: string,
  onLine: (line: Buffer, number: number) => void,
): Promise<void> {
  const source = path === '-' ? process.stdin : chunksOf(path);
  const held = new ByteWriter();
  let number = 0;
  let separator: number | undefined;
  for await (const chunk of await asUtf8(source)) {
    // A file in which the first line end is a lone CR has those throughout.
    if (chunk.includes(NEWLINE)) separator ??= NEWLINE;
    else if (chunk.subarray(0, -1).includes(RETURN)) separator ??= RETURN;
    let from = 0;
    for (let to; (to = chunk.indexOf(separator ?? NEWLINE, from)) >= 0; from = to + 1) {
      const line = chunk.subarray(from, to);
      if (held.length > 0) held.append(line);
      onLine(held.length > 0 ? held.bytes : line, ++number);
      held.length = 0;
    }
    held.append(chunk.subarray(from));
    if (held.length > MAX_LINE_BYTES) {
      throw new Error(
        `line ${number + 1} is longer than 32 MiB. Export one record a line, or split an array with: jq -c '.[]'`,
      );
    }
  }
  if (held.length > 0) onLine(held.bytes, ++number);
}

/** Each chunk overwrites the last, since fresh memory for each would cost as much as the reading. */
async function* chunksOf(path: string): AsyncGenerator<Buffer> {
  const file = await open(path);
  try {
    const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
    for (let length; (length = (await file.read(buffer, 0, CHUNK_BYTES)).bytesRead) > 0;)
      yield buffer.subarray(0, length);
  } finally {
    await file.close();
  }
}

async function* copiesOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  for await (const chunk of chunks) yield Buffer.from(chunk);
}

/** Goes by the first bytes, not by the name. */
async function asUtf8(source: AsyncIterable<Buffer>): Promise<AsyncIterable<Buffer>> {
  const [start, chunks] = await peek(source);
  const magic = start.subarray(0, 4).toString('hex');
  if (magic.startsWith('1f8b'))
    return asUtf8(
      pipeline(Readable.from(copiesOf(chunks), { objectMode: false }), createGunzip(), () => {}),
    );
  if (/^(?:504b0304|28b52ffd|425a683.|fd377a58)/.test(magic))
    throw new Error('is compressed, but not with gzip. Unpack it first.');
  if (/^(?:fffe0000|0000feff|..000000|000000..)$/.test(magic) && magic !== '00000000') {
    throw new Error('is UTF-32, or not text. Save it as UTF-8.');
  }
  if (/^(?:fffe|(?!00)..00(?!00)..00)/.test(magic)) return transcode(chunks, 'utf-16le');
  if (/^(?:feff|00(?!00)..00(?!00)..)/.test(magic)) return transcode(chunks, 'utf-16be');
  return chunks;
}

async function peek(source: AsyncIterable<Buffer>): Promise<[Buffer, AsyncIterable<Buffer>]> {
  const iterator = source[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  for (let next; start.length < 4 && !(next = await iterator.next()).done;)
    start = Buffer.concat([start, next.value]);
  async function* all(): AsyncGenerator<Buffer> {
    try {
      yield start;
      for (let next; !(next = await iterator.next()).done;) yield next.value;
    } finally {
      await iterator.return?.();
    }
  }
  return [start, all()];
}

async function* transcode(chunks: AsyncIterable<Buffer>, encoding: string): AsyncGenerator<Buffer> {
  const decoder = new TextDecoder(encoding);
  for await (const chunk of chunks) yield Buffer.from(decoder.decode(chunk, { stream: true }));
}
