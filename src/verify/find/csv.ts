import { isUtf8 } from 'node:buffer';
import { pipeline } from 'node:stream/promises';
import { parse } from 'csv-parse';
import { MAX_BYTES, MAX_ITEMS, tooLong, tooMany } from '../limits.js';
import type { Chunks } from './bytes.js';
import type { Field } from './fields.js';
import type { Place } from './found.js';

/** In the order that breaks a tie. */
const SEPARATORS = ['\t', ';', '|', ','];
const NAMES_OUR_COLUMN = /audit\.|log\.record\.original/;
const HEADER = /^(?=.*[\t;|,])[\w .@{}"\t;|,-]+$/;
const QUOTED_CELL = /(?<=^|[\t;|,]) *(?:"[^"]*(?:"|$(?![^])))+/gm;
/** One that holds JSON, or a line in the Saagie format. */
const QUOTED_CELL_OF_OURS = /(?:^|[\t;|,]) *"[^"\n{]{0,200}(?:\{""[\w@]|\[AUDIT-V1\] )/m;
const LINE_OF_JSON = /^[[ ]*\{(?:"[^"]|\s*$)/m;
/** What Windows-1252 has at 0x80 to 0x9f, where Node.js 20 decodes it as Latin-1. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** The separator, if the file is CSV to judge by its name and its start. */
export function csvSeparatorOf(path: string, start: Buffer): string | undefined {
  const text = start.toString('latin1').replace(/^\xef\xbb\xbf/, '');
  const declared = /^"?sep=([\t;|,])"?[\r\n]/.exec(text)?.[1];
  if (declared) return declared;
  const [firstLine = ''] = /^.*/.exec(text) ?? [];
  const isNamed =
    /\.[ct]sv(?:\.gz)?$/i.test(path) ||
    (NAMES_OUR_COLUMN.test(firstLine) && HEADER.test(firstLine));
  if (!isNamed && !QUOTED_CELL_OF_OURS.test(text)) return undefined;
  // JSON outside the quoted cells shows that these are log lines, and the cell only someone's text.
  const unquoted = text.replace(QUOTED_CELL, '');
  if (LINE_OF_JSON.test(unquoted) || (!isNamed && /\{"[^"]/.test(unquoted))) return undefined;
  const rows = unquoted.split(/[\r\n]+/, 100);
  const scores = SEPARATORS.map((each) => rows.filter((row) => row.includes(each)).length);
  return SEPARATORS[scores.indexOf(Math.max(1, ...scores))] ?? ',';
}

/**
 * Calls `onRow` with the cells of each row that are not empty, named by the header if there is one.
 * `place` is kept at the line on which the row starts.
 */
export async function readRows(
  chunks: Chunks,
  separator: string,
  place: Place,
  onRow: (cells: Field[]) => void,
): Promise<void> {
  let header: string[] = [];
  let isHeaderSettled = false;
  /** Bytes and separators since the last row, which the parser has to hold. */
  let [bytes, separators] = [0, 0];

  function takeRow(given: string[]): void {
    [bytes, separators] = [0, 0];
    const cells = given.map(decode);
    // Until the first JSON, a wider row takes the place of what was only a title.
    isHeaderSettled ||= cells.some((cell) => cell.includes('{"'));
    const isHeader =
      !isHeaderSettled && (cells.length > header.length || header.filter(Boolean).length < 2);
    if (isHeader) {
      header = cells.map((cell) => cell.trim());
      isHeaderSettled = header.some((name) => NAMES_OUR_COLUMN.test(name));
    }
    const fields = cells.flatMap((value, at) => {
      const name = isHeader ? '' : (header[at] ?? '');
      return value === '' || value === name ? [] : [{ path: name, key: name, value }];
    });
    onRow(fields);
    place.line += given.join('').split(/\r\n?|\n/).length;
  }

  async function* limited(): Chunks {
    let isFirst = true;
    for await (const chunk of chunks) {
      if ((bytes += chunk.length) > MAX_BYTES) throw tooLong();
      for (let at = -1; (at = chunk.indexOf(separator, at + 1)) >= 0;) separators++;
      if (separators > 10 * MAX_ITEMS) throw tooMany('separators in one row', 10 * MAX_ITEMS);
      yield isFirst && chunk.toString('hex', 0, 3) === 'efbbbf' ? chunk.subarray(3) : chunk;
      isFirst = false;
    }
  }

  const parser = parse({
    delimiter: separator,
    record_delimiter: ['\r\n', '\n', '\r'],
    // Each cell is decoded by itself.
    encoding: 'latin1',
    relax_column_count: true,
    relax_quotes: true,
    on_record(cells: string[]) {
      if (cells.length > MAX_ITEMS) throw tooMany('cells', MAX_ITEMS);
      takeRow(cells);
      return null;
    },
  });
  await pipeline(limited(), parser.resume());
}

/** A spreadsheet saves CSV in Windows-1252 unless told otherwise. The hashes show if the guess is right. */
function decode(cell: string): string {
  if (!/[\x80-\xff]/.test(cell)) return cell;
  const bytes = Buffer.from(cell, 'latin1');
  if (isUtf8(bytes)) return bytes.toString();
  return cell.replace(/[\x80-\x9f]/g, (byte) => WINDOWS_1252[byte.charCodeAt(0) - 0x80] as string);
}
