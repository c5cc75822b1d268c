const ASCII = 128;

/** Capitals count as small letters, and every digit as `0`. */
function folded(code: number): string {
  const character = String.fromCharCode(code).toLowerCase();
  return /\d/.test(character) ? '0' : character;
}

/**
 * Finds which of many fixed ASCII strings occur in a text, in one pass with one look-up for each
 * character (the Aho–Corasick automaton). A regular expression would try each string in turn.
 */
export class ClueFinder {
  /** The column of each ASCII character. Column 0 is for all that are in no clue. */
  readonly #columns = new Uint8Array(ASCII);
  /** A row for each start of a clue: its bits in the last column, and the next row in the others. */
  readonly #rows: Int32Array;
  readonly #width: number;

  constructor(clues: readonly (readonly [clue: string, bits: number])[]) {
    const alphabet = Array.from({ length: ASCII }, (_, code) => folded(code));
    const fold = (clue: string): string[] => [...clue].map((it) => alphabet[it.charCodeAt(0)]!);
    const letters = ['', ...new Set(clues.flatMap(([clue]) => fold(clue)))];
    this.#columns.set(alphabet.map((letter) => Math.max(0, letters.indexOf(letter))));
    const width = (this.#width = letters.length + 1);
    const rows = new Int32Array(width * (1 + clues.reduce((sum, [clue]) => sum + clue.length, 0)));

    let lastRow = 0;
    for (const [clue, bits] of clues) {
      let row = 0;
      for (const letter of fold(clue))
        row = rows[row + letters.indexOf(letter)] ||= lastRow += width;
      rows[row + width - 1]! |= bits;
    }
    // Where a clue breaks off, go on as its longest ending that starts another clue would.
    const queue: [row: number, ending: number][] = [[0, 0]];
    for (const [row, ending] of queue) {
      rows[row + width - 1]! |= rows[ending + width - 1]!;
      for (let column = 1; column < width - 1; column++) {
        const fallback = row === 0 ? 0 : rows[ending + column]!;
        if (rows[row + column]) queue.push([rows[row + column]!, fallback]);
        else rows[row + column] = fallback;
      }
    }
    this.#rows = rows.slice(0, lastRow + width);
  }

  /** The bits of every clue in the text. */
  bitsIn(text: string): number {
    const [columns, rows, last] = [this.#columns, this.#rows, this.#width - 1];
    let bits = 0;
    for (let at = 0, row = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      row = code < ASCII ? rows[row + columns[code]!]! : 0;
      bits |= rows[row + last]!;
    }
    return bits;
  }
}
