/** Its multiples spread evenly between 0 and 1, however many there are. */
const GOLDEN_RATIO = 0.618034;
/** How many lines are chosen for their size. After that, size has told what it can. */
const MAX_ODD_LINES = 16;

/** Chooses single lines to try while nothing is accepted, in case only some records are bad. */
export class Probes<Line extends { readonly size: number }> {
  /** Whether something was written since the newest line was last tried. */
  hasNewLines = false;
  readonly #sample: (position: number) => Line | undefined;
  #count = 0;
  #oddSizes: number[] = [];

  /** `sample` gives an unread line, from 0 to 1 of the way to the newest. */
  constructor(sample: (position: number) => Line | undefined) {
    this.#sample = sample;
  }

  /** `turn` counts from the start of this trouble. `held` are the lines that have been read. */
  choose(turn: number, held: Line[]): Line | undefined {
    if (turn === 0 || (this.hasNewLines && turn % 4 === 1)) {
      this.hasNewLines = false;
      return this.#sample(1) ?? held.at(-1);
    }
    const position = (++this.#count * GOLDEN_RATIO) % 1;
    const line = held[Math.floor(position * held.length)];
    if (!line || this.#count % 2 === 0) return this.#sample(position) ?? line;
    return this.#oddSizes.length < MAX_ODD_LINES ? this.#oddest(line, held) : line;
  }

  /** Bad records tend to be alike, so this is the line whose size is least like those tried. */
  #oddest(usual: Line, held: Line[]): Line {
    const tried = [usual.size, ...this.#oddSizes];
    const oddness = ({ size }: Line): number => Math.min(...tried.map((t) => Math.abs(size - t)));
    const oddest = held.reduce(
      (best, line) => (oddness(line) > oddness(best) ? line : best),
      usual,
    );
    this.#oddSizes.push(oddest.size);
    return oddest;
  }
}
