// Where values end in text. A value that is never closed runs to the end, as one that was cut does.

/** The quote that starts at `at`, with the backslashes that it has in JSON inside JSON. */
export function quoteAt(text: string, at: number): string | undefined {
  return /^\\{0,7}["'`]/.exec(text.slice(at, at + 8))?.[0];
}

function closingQuote(text: string, from: number, quote: string): number {
  const escapes = quote.length - 1;
  const mark = quote[escapes];
  let backslashes = 0;
  for (let at = from; at < text.length; at++) {
    // In JSON inside JSON, `\"` closes a string and `\\\"` does not.
    if (text[at] === mark && backslashes % (2 * escapes + 2) === escapes) return at - escapes;
    backslashes = text[at] === '\\' ? backslashes + 1 : 0;
  }
  return text.length;
}

/** Just past the bracket that closes the one at `start`. */
export function closingBracket(text: string, start: number): number {
  const tokens = /[[\]{}]|\\{0,7}["']/g;
  tokens.lastIndex = start;
  for (let depth = 0, token; (token = tokens.exec(text)?.[0]);) {
    if ('[{'.includes(token)) depth++;
    else if (!']}'.includes(token)) {
      tokens.lastIndex = closingQuote(text, tokens.lastIndex, token) + token.length;
    } else if (--depth === 0) return tokens.lastIndex;
  }
  return text.length;
}

/** Where a global pattern next matches, or the end of the text. */
export function nextMatch(text: string, pattern: RegExp, from: number): number {
  pattern.lastIndex = from;
  return pattern.exec(text)?.index ?? text.length;
}

/** The value at `start`, without its quotes. A bare one ends where `bareEnd` matches. */
export function valueRange(text: string, start: number, bareEnd: RegExp): [number, number] {
  const quote = quoteAt(text, start);
  if (quote) return [start + quote.length, closingQuote(text, start + quote.length, quote)];
  const isNested = text[start] === '{' || (text[start] === '[' && !text.startsWith('[RED', start));
  return [start, isNested ? closingBracket(text, start) : nextMatch(text, bareEnd, start)];
}

/** Up to `length` characters before `at`. */
export function textBefore(text: string, at: number, length: number): string {
  return text.slice(Math.max(0, at - length), at);
}
