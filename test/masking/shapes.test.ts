import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ClueFinder } from '../../src/masking/clue-finder.js';
import { MEMBER_RULES } from '../../src/masking/member-rules.js';
import { Search } from '../../src/masking/search.js';
import { SecretNames } from '../../src/masking/secret-names.js';
import { SHAPES } from '../../src/masking/shapes.js';
import { captured } from '../support/processors.js';
import { MASK, masked, S, unmarked } from './marks.js';

describe.each(SHAPES)('the shape: $name', ({ example, clues, find }) => {
  test('masks its example', () => {
    expect(example).toMatch(/«.+»/s);
    expect(captured({ text: unmarked(example) }).text).toBe(masked(example));
  });

  test('ends on a long run of one character in place of the secret', () => {
    const lead = example.slice(0, example.indexOf('«'));
    const texts = [...'a1 "\'\\('].map((unit) => lead + unit.repeat(2000));
    expect(captured({ texts }).texts).toHaveLength(texts.length);
  });

  test('does so by its own clues and pattern', () => {
    const search = new Search(unmarked(example), new SecretNames([]), undefined);
    find(search);
    expect(search.masked()).toBe(masked(example));
    expect(new ClueFinder(clues.map((clue) => [clue, 1])).bitsIn(search.text)).toBe(1);
  });
});

test.each(MEMBER_RULES)('the rule "$name" masks its example', ({ example }) => {
  const value = JSON.parse(JSON.stringify(example).replaceAll(MASK, S));
  expect(value).not.toEqual(example);
  expect(captured({ value }).value).toEqual(example);
});

test('the quick check finds just the clues that a text includes', () => {
  const text = (maxLength) =>
    fc.string({ unit: fc.constantFrom(...'abB:'), minLength: 1, maxLength });
  fc.assert(
    fc.property(fc.array(text(4), { maxLength: 8 }), text(12), text(12), (clues, left, right) => {
      const whole = `${left}é${right}`;
      const isIn = (clue) => whole.toLowerCase().includes(clue.toLowerCase());
      expect(new ClueFinder(clues.map((clue, at) => [clue, 1 << at])).bitsIn(whole)).toBe(
        clues.reduce((bits, clue, at) => (isIn(clue) ? bits | (1 << at) : bits), 0),
      );
    }),
    { seed: 34, numRuns: 300 },
  );
});
