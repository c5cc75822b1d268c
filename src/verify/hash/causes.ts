import { isAscii } from 'node:buffer';

/** UTF-8 that was read in a code page: Windows-1252, or those of the console, 437 and 850. */
const MOJIBAKE = /[ÂÃ][\x80-\xbf\u0152-\u2122]|â€|ðŸ|[├┬][^\x00-\x7f]|[ΓÔ]Ç|[≡\xad]ƒ/;

/** The traces that common tools leave in a record that they change by accident. */
export function likelyCauseOf(canonical: Buffer, time: string): string {
  if (!isAscii(canonical)) {
    const text = canonical.toString();
    if (text.includes('\ufffd')) {
      return 'it holds U+FFFD, so a character may have been broken where Docker splits a line at 16 KiB, or by a wrong encoding';
    }
    if (MOJIBAKE.test(text))
      return 'its text looks like UTF-8 that was read in a code page, as PowerShell does in a pipe or a redirect';
  }
  // A time in whole milliseconds comes through a double unchanged.
  if (!time.endsWith('000000') && /^\d{17,20}$/.test(time)) {
    const rounded = Number(time);
    if (time === String(rounded) || time === String(BigInt(rounded)))
      return 'its time may have been rounded, as jq and JavaScript do to a Timestamp that is a number';
  }
  return canonical.includes('??')
    ? 'it holds "??", which a code page leaves of other characters, as in a PowerShell pipe'
    : '';
}
