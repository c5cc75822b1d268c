/** The value of JSON text, or `undefined` if it is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** The start of a text up to where its first brace is closed, or nothing if it never is. */
export function firstObjectIn(text: string): string {
  let depth = 0;
  for (let at = 0, inString = false; at < text.length; at++) {
    if (inString && text[at] === '\\') at++;
    else if (text[at] === '"') inString = !inString;
    else if (!inString && text[at] === '{') depth++;
    else if (!inString && text[at] === '}' && --depth === 0) return text.slice(0, at + 1);
  }
  return '';
}
