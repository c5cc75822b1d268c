import { unescape } from 'node:querystring';
import { CUT } from '../record/fit-text.js';
import type { Policy } from '../record/policy.js';
import type { Parameters } from '../record/request-sections.js';
import { MASK } from '../masking/secret-names.js';

const REDACTED = 'redacted';
const MAX_PARAMETERS = 100;
/** OAuth's way to say why a login failed. */
const KEPT_IN_URLS = new Set(['error', 'error_description', 'err']);

/** A request target's path and query. One in absolute form loses its origin, with any password. */
export function splitTarget(target: string): { path: string; query: string } {
  const [, path = '', query = ''] =
    /^(?:[a-z][\w+.-]*:\/\/[^/?#]*)?([^?#]*)(?:\?([^#]*))?/i.exec(target) ?? [];
  return { path: path || '/', query };
}

/** A URL with no user, no password, and no value in its query, fragment or `;` parameters. */
export function sanitiseUrl(url: string): string {
  const [, base = '', query, fragment] = /^([^?#]*)(?:\?([^#]*))?(?:#(.*))?$/s.exec(url) ?? [];
  const safeBase = withoutPathParameters(
    base.replace(/^((?:[a-z][\w+.-]*:)?\/\/)[^/]*@/i, `$1${REDACTED}@`),
  );
  return (
    safeBase +
    (query === undefined ? '' : `?${redactPairs(query)}`) +
    (fragment === undefined ? '' : `#${redactPairs(fragment)}`)
  );
}

function withoutPathParameters(path: string): string {
  return path.includes(';') ? path.replace(/(;[^;/=]*=)[^;/]*/g, `$1${REDACTED}`) : path;
}

function redactPairs(pairs: string): string {
  const redact = (pair: string): string => {
    const [name, value] = splitPair(pair);
    if (pair === '' || KEPT_IN_URLS.has(name)) return pair;
    return isValueOnly(name, value) ? REDACTED : `${name}=${REDACTED}`;
  };
  return pairs.split('&').map(redact).join('&');
}

function splitPair(pair: string): [name: string, value: string | undefined] {
  const at = pair.indexOf('=');
  return at < 0 ? [pair, undefined] : [pair.slice(0, at), pair.slice(at + 1)];
}

/** In `?c2VjcmV0` or `?c2VjcmV0IHRva2VuIQ==`, what looks like a name is the value. */
function isValueOnly(name: string, value: string | undefined): boolean {
  return value === undefined || value === '=' || (value === '' && name.length > 18);
}

function decode(text: string): string {
  return /[%+]/.test(text) ? unescape(text.replaceAll('+', ' ')) : text;
}

/** Routers refuse such a segment or each repair it in their own way, so its secrecy is not known. */
export function isUndecodable(segment: string): boolean {
  try {
    // The result is used, or a bundler would drop the call.
    return segment.includes('%') && !decodeURIComponent(segment);
  } catch {
    return true;
  }
}

/** Such as `reset`, `wp-login.php`, `v2` or `42`. Tokens, codes and e-mail addresses are not. */
export function isPlainWord(segment: string): boolean {
  return /^(?:v?\d{1,3}|[a-z]{0,15}(?:[._-][a-z]{1,15}){0,3})$/.test(segment);
}

/** A path with the segments masked that hold a hidden value, and with `masksRandom` any that looks random. */
export function maskPath(path: string, hidden: readonly string[], masksRandom: boolean): string {
  if (hidden.length === 0 && !masksRandom) return withoutPathParameters(path);
  const isSecret = (segment: string): boolean =>
    hidden.some((value) => segment === value || unescape(segment).includes(value)) ||
    (masksRandom && /\d/.test(segment) && /^[\w%~=-]{16,}$/.test(segment));
  return withoutPathParameters(
    path
      .split('/')
      .map((segment) => (isSecret(segment) ? MASK : segment))
      .join('/'),
  );
}

/** Decides what a request's URL and parameters may show. */
export class UrlRedactor {
  readonly #allowed: Set<string>;
  readonly #policy: Policy;

  constructor(allowParams: readonly string[], policy: Policy) {
    this.#allowed = new Set(allowParams);
    this.#policy = policy;
  }

  /** The values of the route parameters whose names are secret or personal. */
  hiddenValues(params: [string, unknown][]): string[] {
    const guarded = params.filter(([name]) => this.#policy.key(name).guard);
    if (guarded.length === 0) return [];
    return guarded
      .flatMap(([, value]) => value)
      .flatMap((value) => (typeof value === 'string' ? value.split('/') : []))
      .filter(Boolean);
  }

  query(query: string): Parameters | undefined {
    if (query === '') return undefined;
    const pairs: [string, unknown][] = [];
    for (const pair of query.split('&')) {
      const [name, value] = splitPair(pair);
      if (pair !== '') pairs.push([decode(name), value && decode(value)]);
    }
    return this.list(pairs);
  }

  /** Every name, once, with all its values. */
  list(pairs: [name: string, value: unknown][]): Parameters | undefined {
    const list: Parameters = [];
    for (const [given, value] of pairs) {
      const isValue = isValueOnly(given, value as string) && !this.#allowed.has(given);
      const { name, values } = entryFor(isValue ? REDACTED : given, list);
      if (Array.isArray(value)) for (const each of value) values.push(this.value(name, each));
      else values.push(this.value(name, value));
    }
    return list.length > 0 ? list : undefined;
  }

  /** A secret's name is redacted even if it is allowed, and an allowed URL is sanitised. */
  value(name: string, value: unknown = ''): string {
    if (!this.#allowed.has(name) || this.#policy.key(name).guard || typeof value === 'object')
      return REDACTED;
    const text = String(value);
    return /^(?:[a-z][\w+.-]*:)?\/|\?.*=/i.test(text.slice(0, 512)) ? sanitiseUrl(text) : text;
  }
}

/** Adds the entry if it is new. Past the limit, further names share one. */
function entryFor(name: string, list: Parameters): Parameters[number] {
  let entry = list.find((each) => each.name === name) ?? list[MAX_PARAMETERS];
  if (!entry) list.push((entry = { name: list.length < MAX_PARAMETERS ? name : CUT, values: [] }));
  return entry;
}

/** The parameters of a path under a pattern such as `/invites/:token/accept`, if it fits. */
export function paramsOf(pattern: string, path: string): Record<string, string> | undefined {
  const segmentsOf = (text: string): string[] => text.split('/').filter(Boolean);
  const [parts, segments] = [
    segmentsOf(pattern),
    segmentsOf(path).map((segment) => unescape(segment)),
  ];
  if (parts.length !== segments.length) return undefined;
  const params: Record<string, string> = {};
  for (const [at, part] of parts.entries()) {
    const segment = segments[at] as string;
    if (part.startsWith(':')) params[part.slice(1)] = segment;
    else if (part.toLowerCase() !== segment.toLowerCase()) return undefined;
  }
  return params;
}
