import { ByteWriter, holds, sameBytes, spanOf } from '../io/bytes.js';
import {
  endOfDigits,
  endOfNumber,
  endOfPlainText,
  endOfText,
  NO_MATCH,
} from '../io/json-scalars.js';
import type { Part, Slot } from './pattern.js';

/** Each dead end means reading a record's values again, so a match gives up after so many. */
const MAX_DEAD_ENDS = 8;

export interface Match<Label> {
  label: Label;
  /** Where each value starts and ends, in turn. */
  bounds: number[];
  end: number;
}

/** One part of a pattern. The part that follows it is the next node, or one of that node's others. */
interface Node<Label> {
  /** Where the fixed text is in the tree's own bytes. */
  readonly offset: number;
  readonly length: number;
  readonly slot: Slot | undefined;
  readonly label: Label;
  /** The index of the node to try instead of this one, or 0. */
  other: number;
}

/**
 * Matches bytes against many patterns at once. The parts that they start with are compared once, and
 * the rest of each lies in one stretch of memory, since cache misses cost more than the comparing.
 */
export class PatternTree<Label> {
  readonly #nodes: Node<Label>[] = [];
  readonly #text = new ByteWriter();
  /** Of the match that is being tried. */
  readonly #bounds: number[] = [];
  #deadEnds = 0;

  /** The memory that the patterns take, roughly. */
  get bytes(): number {
    return this.#text.length + 100 * this.#nodes.length;
  }

  add(pattern: readonly Part[], label: Label): void {
    const nodes = this.#nodes;
    let shared = 0;
    for (let index = 0; index < nodes.length && shared < pattern.length;) {
      const node = nodes[index] as Node<Label>;
      if (this.#isSame(node, pattern[shared] as Part)) {
        index++;
        shared++;
      } else {
        node.other ||= nodes.length; // Where the rest of this pattern is about to go.
        index = node.other;
      }
    }
    for (const { fixed, slot } of pattern.slice(shared)) {
      const offset = this.#text.length;
      this.#text.text(fixed);
      nodes.push({ offset, length: this.#text.length - offset, slot, label, other: 0 });
    }
  }

  match(view: DataView, start: number, end: number): Match<Label> | undefined {
    this.#deadEnds = 0;
    return this.#nodes.length > 0 ? this.#matchFrom(0, view, start, end, 0) : undefined;
  }

  /** `foundBefore` counts the bounds of the values before `start`. */
  #matchFrom(
    first: number,
    view: DataView,
    start: number,
    end: number,
    foundBefore: number,
  ): Match<Label> | undefined {
    const text = this.#text.view;
    const bounds = this.#bounds;
    for (let index = first, at = start, found = foundBefore; ;) {
      const { offset, length, slot, label, other } = this.#nodes[index] as Node<Label>;
      const from = at + length;
      if (from <= end && sameBytes(view, at, text, offset, length)) {
        if (!slot) return { label, bounds: bounds.slice(0, found), end: from };
        const to = endOf(slot, view, from, end);
        bounds[found] = from;
        bounds[found + 1] = to;
        if (to !== NO_MATCH && !other) {
          index++;
          found += 2;
          at = to;
          continue;
        }
        const match = to !== NO_MATCH && this.#matchFrom(index + 1, view, to, end, found + 2);
        if (match) return match;
        if (++this.#deadEnds > MAX_DEAD_ENDS) return undefined;
      }
      if (!other) return undefined;
      index = other;
    }
  }

  #isSame({ offset, length, slot }: Node<Label>, part: Part): boolean {
    const fixed = spanOf(part.fixed);
    const fits = slot === part.slot && length === fixed.end;
    return fits && holds(this.#text.view, offset, offset + length, fixed);
  }
}

function endOf(slot: Slot, view: DataView, start: number, end: number): number {
  if (slot === 'text') return endOfText(view, start, end);
  if (slot === 'plainText') return endOfPlainText(view, start, end);
  return slot === 'number' ? endOfNumber(view, start, end) : endOfDigits(view, start, end);
}
