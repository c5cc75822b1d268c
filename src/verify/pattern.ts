import type { ExportedRecord } from './records.js';

export const OTLP_RECORD = '{"timeUnixNano":';

const SCALAR = /"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g;

/** A value that may vary. A string's quotes are a part of the fixed text around it. */
export type Slot = 'text' | 'plainText' | 'number' | 'digits';

/** Fixed text, and then a value. A pattern is a list of these, and its last part has no value. */
export interface Part {
  fixed: string;
  slot: Slot | undefined;
}

/** The pattern of a record's text, or nothing if it is not spelt as its writers spell it. */
export function patternOf(text: string, record: ExportedRecord): Part[] | undefined {
  // White space could make a name pass for a value, and an escape could disguise a fixed value.
  if (/\s/.test(text.replace(SCALAR, '')) || /\\[u/]/.test(text)) return undefined;
  const { sequence } = record.attributes.audit as { sequence: { covers?: unknown } };
  // Whatever the verdict depends on, besides the hash and the sequence, is fixed.
  const covers = Array.isArray(sequence.covers) ? sequence.covers : [];
  const decisive = [record.severity, record.eventName, ...covers];
  const fixed = new Set(decisive.map((value) => JSON.stringify(value)));
  const isOtlp = text.startsWith(OTLP_RECORD);
  const pattern: Part[] = [];
  let from = 0;
  for (const { 0: token, index } of text.matchAll(SCALAR)) {
    const key = /"(\w+)":$/.exec(text.slice(Math.max(0, index - 24), index))?.[1] ?? '';
    const isName =
      text[index + token.length] === ':' || (isOtlp && (key === 'key' || key === 'severityNumber'));
    if (isName || fixed.has(token)) continue;
    const quotes = token[0] === '"' ? 1 : 0;
    const isNumber = !quotes || (isOtlp && (key === 'intValue' || key === 'doubleValue'));
    // The first value is the time, which has more digits than a number can hold.
    const slot = from === 0 ? 'digits' : isNumber ? 'number' : 'text';
    pattern.push({ fixed: text.slice(from, index + quotes), slot });
    from = index + token.length - quotes;
  }
  return [...pattern, { fixed: text.slice(from), slot: undefined }];
}

/** A text that matches the pattern. */
export function fill(
  pattern: Part[],
  valueOf: (slot: Slot, index: number) => string | number,
): string {
  return pattern
    .map(({ fixed, slot }, index) => fixed + (slot ? valueOf(slot, index) : ''))
    .join('');
}
