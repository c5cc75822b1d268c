export const CUT = '[truncated]';

/** How far past a cut the text is searched, so that a secret across the cut is still seen whole. */
const LOOK_AHEAD = 4096;

const ESCAPED_OR_WIDE = /[^ !#-[\]-~]/;

/** What JSON writes for each ASCII character, in bytes. */
const ASCII_BYTES = Uint8Array.from(
  { length: 128 },
  (_, code) => JSON.stringify(String.fromCharCode(code)).length - 2,
);

/** The size of a text inside a JSON string. */
export function jsonBytes(text: string): number {
  if (!ESCAPED_OR_WIDE.test(text)) return text.length;
  let bytes = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code >= 128) return Buffer.byteLength(JSON.stringify(text)) - 2;
    bytes += ASCII_BYTES[code]!;
  }
  return bytes;
}

/** The start of an overlong text: all that could be kept in `room` bytes, and a look ahead. */
export function windowOf(text: string, room: number): string {
  return text.length > room + LOOK_AHEAD ? text.slice(0, room + LOOK_AHEAD) : text;
}

/** Drops a window's last word, which may be the first half of a secret that no pattern knows. */
export function withoutLastWord(window: string): string {
  const earliest = Math.max(0, window.length - LOOK_AHEAD);
  let end = window.length;
  while (end > earliest && window.charCodeAt(end - 1) > 32) end--;
  return window.slice(0, end);
}

/** The longest start of a well-formed text that fits `room` bytes with the mark of the cut. */
export function cutText(text: string, room: number): string {
  const target = Math.max(0, room - CUT.length);
  let kept = text.slice(0, target);
  for (let bytes = jsonBytes(kept); bytes > target; bytes = jsonBytes(kept)) {
    kept = kept.slice(0, Math.floor((kept.length * target) / bytes));
  }
  return (kept.isWellFormed() ? kept : kept.slice(0, -1)) + CUT;
}
