import { isObject } from '../../options.js';
import { MAX_BYTES, MAX_ITEMS, tooMany } from '../limits.js';
import type { Members } from './found.js';
import { isOurs } from './shapes.js';

/** A member of a wrapper or a cell of a row, named as a store that flattens would name it. */
export interface Field {
  path: string;
  /** The end of the path, as it stands in the input. */
  key: string;
  value: unknown;
}

/** Counts what flattening makes, since a small document can have very many long paths. */
function pathJoiner(): (prefix: string, key: string | number) => string {
  let [paths, characters] = [0, 0];
  return (prefix, key) => {
    const path = prefix === '' ? `${key}` : `${prefix}.${key}`;
    if (++paths > MAX_ITEMS) throw tooMany('fields in one map', MAX_ITEMS);
    if ((characters += path.length) > MAX_BYTES)
      throw tooMany('characters of field names', MAX_BYTES);
    return path;
  };
}

/** Flattens nested maps. A list is one field, and so is a record. */
export function fieldsOf(map: Members): Field[] {
  const fields: Field[] = [];
  const join = pathJoiner();
  (function add(members: Members, prefix: string): void {
    for (const key in members) {
      const [path, value] = [join(prefix, key), members[key]];
      if (isObject(value) && !isOurs(value)) add(value, path);
      else fields.push({ path, key, value });
    }
  })(map, '');
  return fields;
}

/** Every value in a map, by each name that a store may give it: `a.0.b` and `a.b` within a list. */
export function valuesByPath(map: Members): Map<string, unknown[]> {
  const values = new Map<string, unknown[]>();
  const join = pathJoiner();
  const put = (path: string, value: unknown): unknown =>
    values.get(path)?.push(value) ?? values.set(path, [value]);
  (function add(holder: object, prefix: string, unnumberedPrefix: string): void {
    for (const [key, value] of Object.entries(holder)) {
      const path = join(prefix, key);
      put(path, value);
      const isListed = Array.isArray(holder);
      let unnumbered = isListed ? unnumberedPrefix : path;
      if (!isListed && unnumberedPrefix !== prefix)
        put((unnumbered = `${unnumberedPrefix}.${key}`), value);
      if (typeof value === 'object' && value !== null) add(value, path, unnumbered);
    }
  })(map, '', '');
  return values;
}

export function stringsIn(value: unknown, strings = new Set<unknown>()): Set<unknown> {
  if (typeof value === 'string') strings.add(value);
  else if (typeof value === 'object' && value !== null)
    for (const member of Object.values(value)) stringsIn(member, strings);
  return strings;
}
