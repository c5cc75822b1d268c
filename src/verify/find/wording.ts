// How our own output is known by its text, where it cannot be read as a record.

export const TOKEN_WORDING = 'sampling immunity token';

/** A quotation mark as JSON, CSV or HTML writes it, however often it was wrapped. */
const QUOTE = String.raw`\\{0,31}(?:"{1,4}|'|&quot;|&#34;|&#x22;)`;

/** In `source`, a `"` stands for any such mark, and a space for optional white space. */
function loosely(source: string): RegExp {
  return new RegExp(source.replaceAll('"', QUOTE).replaceAll(' ', String.raw`\s*`));
}

const PART_OF_RECORD = loosely(
  [
    String.raw`Attributes" : \{ "audit" : \{`,
    String.raw`audit" : \{ "auditId"`,
    String.raw`sequence" : \{ "(?:stream|covers)"`,
    String.raw`key" : "audit" , "value" : \{ "kvlistValue"`,
    String.raw`audit\.(?:auditId"|sequence\.stream)`,
    String.raw`sequence: \{ stream:`,
    String.raw`sampling\.priority" : 100`,
  ].join('|'),
);
const MEMBER_OF_RECORD = loosely('(?:Body|[sS]everityText)" :');
const UUID = String.raw`[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}`;
const STREAM_ID = new RegExp(`stream.{1,100}?(${UUID})`, 's');
/** One of a record's ids, or its time. */
const VALUE_OF_RECORD = new RegExp(
  String.raw`(?:auditId|\.uid|stream|token:).{1,100}?${UUID}|(?:Timestamp|UnixNano).{1,40}\d{10}`,
  's',
);
const WORDING_IN_UTF_16 = [...TOKEN_WORDING].join('\0');
/** An ASCII character, as JSON or a URL may write it. */
const ESCAPED = /(?:\\{1,16}u00|%)([2-7][\da-f])/gi;
/** Text is unescaped in overlapping slices, since that takes many times its size in memory. */
const SLICE_LENGTH = 1024 * 1024;
const OVERLAP = 64 * 1024;

/**
 * Whether text holds some of an audit record, however it is damaged or quoted. Our names alone are not
 * enough, since anyone can type them into a search box.
 */
export function looksLikeRecord(given: string): boolean {
  if (given.includes(WORDING_IN_UTF_16)) return true;
  for (let at = 0; at < given.length; at += SLICE_LENGTH) {
    const text = given
      .slice(at, at + SLICE_LENGTH + OVERLAP)
      .replace(ESCAPED, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
    const hasNames =
      PART_OF_RECORD.test(text) || (text.includes(TOKEN_WORDING) && MEMBER_OF_RECORD.test(text));
    if (hasNames && VALUE_OF_RECORD.test(text)) return true;
  }
  return false;
}

export function streamNamedIn(text: string): string | undefined {
  return STREAM_ID.exec(text)?.[1];
}

/** False if no reading of the text could give anything of ours. A letter may be written as an escape. */
export function mayBeOurs(text: string): boolean {
  return /audit|sampling|class_uid|\\u00[4-7]/i.test(text);
}
