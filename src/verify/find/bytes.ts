import { createReadStream } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { MAX_BYTES, MAX_EXPANSION } from '../limits.js';
import { TOKEN_WORDING } from './wording.js';

export type Chunks = AsyncIterable<Buffer>;

const CHUNK_BYTES = 256 * 1024;
const MAX_GZIP_LAYERS = 3;
const OTHER_ARCHIVES = /^(?:504b0304|28b52ffd|425a683.|fd377a58|377abcaf|04224d18)/;
const UTF_32 = /^(?:fffe0000|0000feff|(?:(?!00)..000000){2}|(?:000000(?!00)..){2})/;
const UTF_16LE = /^(?:fffe|(?:(?!00)..00){2})/;
const UTF_16BE = /^(?:feff|(?:00(?!00)..){2})/;

/** A file's content, unpacked, and turned into UTF-8 if it is UTF-16. Its first bytes decide. */
export async function contentOf(path: string): Promise<Chunks> {
  let chunks: Chunks =
    path === '-' ? process.stdin : createReadStream(path, { highWaterMark: CHUNK_BYTES });
  const packed = { bytes: 0 };
  for (let layers = 0; ; layers++) {
    const [start, all] = await peek(chunks, 8);
    const magic = start.toString('hex', 0, 8);
    if (OTHER_ARCHIVES.test(magic))
      throw new Error('is compressed, but not with gzip. Unpack it first.');
    if (UTF_32.test(magic)) throw new Error('is UTF-32. Save it as UTF-8.');
    if (UTF_16LE.test(magic)) return transcode(all, 'utf-16le');
    if (UTF_16BE.test(magic)) return transcode(all, 'utf-16be');
    if (!magic.startsWith('1f8b')) return all;
    if (layers === MAX_GZIP_LAYERS)
      throw new Error(`is compressed over ${MAX_GZIP_LAYERS} times. Unpack it first.`);
    chunks = gunzip(all, packed, layers === 0);
  }
}

/** At least the first `length` bytes, if there are so many, and then everything from the start. */
export async function peek(chunks: Chunks, length: number): Promise<[Buffer, Chunks]> {
  const iterator = chunks[Symbol.asyncIterator]();
  const first: Buffer[] = [];
  for (let bytes = 0, next; bytes < length && !(next = await iterator.next()).done;) {
    first.push(next.value);
    bytes += next.value.length;
  }
  async function* all(): AsyncGenerator<Buffer> {
    try {
      yield* first;
      for (let next; !(next = await iterator.next()).done;) yield next.value;
    } finally {
      await iterator.return?.();
    }
  }
  return [Buffer.concat(first), all()];
}

/** `packed` counts what the outermost layer has read, so that layers cannot multiply the limit. */
async function* gunzip(chunks: Chunks, packed: { bytes: number }, isOutermost: boolean): Chunks {
  const unzip = createGunzip();
  let [given, unpacked] = [0, 0];
  async function* counted(): Chunks {
    for await (const chunk of chunks) {
      given += chunk.length;
      yield chunk;
    }
  }
  // An error in the source destroys `unzip`, and so is thrown by the loop.
  pipeline(Readable.from(counted(), { objectMode: false }), unzip, () => {});
  for await (const chunk of unzip as Chunks) {
    if (isOutermost) packed.bytes = unzip.bytesWritten;
    unpacked += chunk.length;
    if (unpacked > MAX_BYTES && unpacked > MAX_EXPANSION * packed.bytes)
      throw new Error(`expands to over ${MAX_EXPANSION} times its size. Unpack it first.`);
    yield chunk;
  }
  // zlib stops without a word at a zero byte after the archive's end.
  if (given > unzip.bytesWritten) throw new Error('has bytes after the end of its gzip archive.');
}

async function* transcode(chunks: Chunks, encoding: string): Chunks {
  const decoder = new TextDecoder(encoding);
  let before: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    // Decoded as UTF-16, records that were appended in UTF-8 would be noise, and go unseen.
    if (Buffer.concat([before, chunk]).includes(TOKEN_WORDING))
      throw new Error('mixes UTF-16 with UTF-8. Export it again in one encoding.');
    before = chunk.subarray(-TOKEN_WORDING.length);
    yield Buffer.from(decoder.decode(chunk, { stream: true }));
  }
}
