// How our own output is known by its text, where it cannot be read as a record.

export const TOKEN_WORDING = 'sampling immunity token';

/** A quotation mark as JSON, CSV, HTML or a URL writes it, however often it was wrapped. */
const QUOTE = String.raw`\\{0,31}(?:"{1,4}|'|u0022|&quot;|&#34;|%22)`;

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
    String.raw`audit\.auditId"`,
    String.raw`sampling\.priority" : 100`,
  ].join('|'),
);
const MEMBER_OF_RECORD = loosely('(?:Body|[sS]everityText)" :');
const STREAM_ID = /stream.{1,100}?([\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12})/;
const WORDING_IN_UTF_16 = [...TOKEN_WORDING].join('\0');
const ESCAPED_LETTER = /\\{1,16}u00([4-7][\da-f])/gi;
const MAX_UNESCAPED = 1024 * 1024;

/** Whether text holds some of an audit record, however it is damaged or quoted. */
export function looksLikeRecord(given: string): boolean {
  if (given.includes(WORDING_IN_UTF_16)) return true;
  let text = given;
  if (given.search(ESCAPED_LETTER) >= 0) {
    if (given.length > MAX_UNESCAPED) return true;
    text = given.replace(ESCAPED_LETTER, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
  }
  return PART_OF_RECORD.test(text) || (text.includes(TOKEN_WORDING) && MEMBER_OF_RECORD.test(text));
}

export function streamNamedIn(text: string): string | undefined {
  return STREAM_ID.exec(text)?.[1];
}

/** False if no reading of the text could give anything of ours. A letter may be written as an escape. */
export function mayBeOurs(text: string): boolean {
  return /audit|sampling|class_uid|\\u00[4-7]/i.test(text);
}
