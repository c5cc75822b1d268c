import { randomBytes } from 'node:crypto';
import { wallMillis } from '../io/wall-clock.js';

/** The version of the spool's files. docs/delivery.md describes them. */
export const FORMAT_VERSION = 1;

/** In place of an owner: a segment that any process may take. */
export const FREE = 'free';
/** In place of an owner, or after the owner who is trying it: a record that was set aside. */
export const SET_ASIDE = 'aside';

/** The files that go with a segment. */
export type Companion = 'cursor' | 'refusal' | 'damaged';

export type SpoolFile = { kind?: 'segment' | 'newer' | Companion; id?: string; owner?: string };

const NAME = /^(v1-\d{13}-[0-9a-f]{12})\.(?:([\w-]+)\.jsonl|(cursor|refusal|damaged))$/;

/** What a file in the spool is. It has no `kind` if it is not ours. */
export function parseName(name: string): SpoolFile {
  if (Number(/^v(\d+)-\d{13}-/.exec(name)?.[1]) > FORMAT_VERSION) return { kind: 'newer' };
  const [, id, owner, suffix] = NAME.exec(name) ?? [];
  return { kind: owner ? 'segment' : (suffix as Companion | undefined), id, owner };
}

/** Ids sort by age. */
export function newSegmentId(createdAt = wallMillis()): string {
  return `v${FORMAT_VERSION}-${String(createdAt).padStart(13, '0')}-${randomBytes(6).toString('hex')}`;
}

export const createdAtOf = (id: string): number => Number(id.split('-')[1]);
export const isSetAside = (owner: string): boolean => owner.endsWith(SET_ASIDE);
