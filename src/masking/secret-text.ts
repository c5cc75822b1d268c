import { ClueFinder } from './clue-finder.js';
import { type KnownSecrets, Search } from './search.js';
import { type SecretNames, STEMS } from './secret-names.js';
import { SHAPES } from './shapes.js';

// Each shape has a bit, which its clues set. There are more shapes than bits, so some share one:
// that costs a needless search at worst. Shapes share only with others of their own kind.
const NAME_BIT = 1;
const BITS_OF_NAMED = 12;
const NAMED_BITS = ((1 << BITS_OF_NAMED) - 1) << 1;
const BITS_OF_OTHERS = 17;

const ENTRIES = [
  ...SHAPES.filter((shape) => shape.needsName).map((shape, at) => ({
    shape,
    bit: 2 << (at % BITS_OF_NAMED),
  })),
  ...SHAPES.filter((shape) => !shape.needsName).map((shape, at) => ({
    shape,
    bit: (2 << BITS_OF_NAMED) << (at % BITS_OF_OTHERS),
  })),
];

const CLUES = new ClueFinder([
  ...STEMS.map((stem) => [stem, NAME_BIT] as const),
  ...ENTRIES.flatMap(({ shape, bit }) => shape.clues.map((clue) => [clue, bit] as const)),
]);

/** Masks the secret parts of a text, and adds them to `known`. Most text takes one quick pass. */
export function maskText(text: string, names: SecretNames, known?: KnownSecrets): string {
  let bits = CLUES.bitsIn(text);
  const hasName = bits & NAME_BIT || (bits & NAMED_BITS && names.extraStems?.test(text));
  bits &= hasName ? ~NAME_BIT : ~NAMED_BITS;
  if (bits === 0 && !known?.values.size) return text;
  const search = new Search(text, names, known);
  for (const { shape, bit } of ENTRIES) if (bits & bit) shape.find(search);
  return search.masked();
}
