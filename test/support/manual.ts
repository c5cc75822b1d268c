// The manual's code blocks, so that tests run what it prints.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { projectRoot } from './harness.ts';

/** The first block of docs/`page` that holds `text`. */
export function blockWith(page, text) {
  const manual = readFileSync(join(projectRoot, 'docs', page), 'utf8');
  const blocks = [...manual.matchAll(/^```\w+\n(.*?)^```/gms)].map(([, block]) => block);
  const found = blocks.find((block) => block.includes(text));
  if (!found) throw new Error(`No code block of docs/${page} holds "${text}".`);
  return found;
}

/** A block's paragraphs, by the comment that starts each. */
export function byComment(block) {
  return Object.fromEntries(block.split('\n\n').map((part) => [part.match(/^# (.*)/)[1], part]));
}
