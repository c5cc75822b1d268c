import { ByteWriter, holds, sameBytes, spanOf } from '../io/bytes.js';
import {
  endOfDigits,
  endOfNumber,
  endOfPlainText,
  endOfText,
  NO_MATCH,
} from '../io/json-scalars.js';

/** A value that may vary. A string's quotes are a part of the fixed text around it. */
export type Slot = 'text' | 'plainText' | 'number' | 'digits';

/** Fixed text, and then a value. A pattern is a list of these, and its last part has no value. */
export interface Part {
  fixed: string;
  slot: Slot | undefined;
}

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

  /** The memory that the patterns take, roughly. */
  get bytes(): number {
    return this.#text.length + 100 * this.#nodes.length;
  }

  add(pattern: readonly Part[], label: Label): void {
    const nodes = this.#nodes;
    let shared = 0;
    for (let index = 0, node; shared < pattern.length && (node = nodes[index]);) {
      if (this.#isSame(node, pattern[shared] as Part)) [index, shared] = [index + 1, shared + 1];
      else index = node.other ||= nodes.length;
    }
    for (const { fixed, slot } of pattern.slice(shared)) {
      const offset = this.#text.length;
      this.#text.text(fixed);
      nodes.push({ offset, length: this.#text.length - offset, slot, label, other: 0 });
    }
  }

  match(view: DataView, start: number, end: number): Match<Label> | undefined {
    return this.#nodes.length > 0 ? this.#matchFrom(0, view, start, end, 0) : undefined;
  }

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
      let to = from <= end && sameBytes(view, at, text, offset, length) ? from : NO_MATCH;
      if (to !== NO_MATCH && !slot) return { label, bounds: bounds.slice(0, found), end: to };
      if (to !== NO_MATCH && slot) to = endOf(slot, view, from, end);
      if (to !== NO_MATCH) {
        bounds[found] = from;
        bounds[found + 1] = to;
        if (!other) {
          index++;
          found += 2;
          at = to;
          continue;
        }
        const match = this.#matchFrom(index + 1, view, to, end, found + 2);
        if (match) return match;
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
