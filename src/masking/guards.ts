import type { Guard, Key, Policy } from '../record/policy.js';
import { MASK, SECRET_IN_SECTION } from './secret-names.js';
import { read, type Simple } from '../record/simplify.js';
import type { Value } from '../record/types.js';

/** What names the value beside it, as in `{ name: 'DB_PASSWORD', value: '…' }`. */
const LABELS = ['name', 'key', 'path', 'field', 'Name', 'Key'];
/** Most members named `code` are no secret. One beside these can be traded for a token. */
const BESIDE_OAUTH_CODE = [
  'grant_type',
  'redirect_uri',
  'code_verifier',
  'grantType',
  'redirectUri',
  'codeVerifier',
];

/** The guard on one member of a map, given the guard on the map. */
export function memberGuard(
  policy: Policy,
  map: object,
  mapGuard: Guard | undefined,
  key: Key,
): Guard | undefined {
  if (mapGuard === 'personalInfo') return 'personal';
  if (key.guard) return key.guard;
  if (mapGuard === 'section' && SECRET_IN_SECTION.test(key.name)) return 'secret';
  if (mapGuard === 'plural') return 'plural';
  if (key.name === 'code' && BESIDE_OAUTH_CODE.some((name) => read(map, name) !== undefined))
    return 'secret';
  if (key.name !== 'value' && key.name !== 'Value') return undefined;
  const labels = LABELS.map((name) => read(map, name)).filter((label) => typeof label === 'string');
  return labels.map((label) => policy.key(label).guard).find(Boolean);
}

/** The guard on a list's item that follows its name, as in arguments, pairs and raw headers. */
export function itemGuard(
  policy: Policy,
  previous: unknown,
  isPairValue: boolean,
): Guard | undefined {
  if (typeof previous !== 'string') return undefined;
  const isName = isPairValue || (previous.startsWith('--') && !previous.includes('='));
  return isName ? policy.key(previous).guard : undefined;
}

/** What stands in for a guarded value, or `undefined` if the value may be written or entered. */
export function standIn(value: Simple, guard: Guard): Value | undefined {
  const isList = Array.isArray(value);
  const isMap = !isList && typeof value === 'object' && value !== null;
  if (guard === 'personalInfo' && isMap) return undefined;
  if (guard === 'personalInfo' || guard === 'personal') {
    if (isList) return [`redacted ${value.length} values`];
    return isMap ? { redacted: `redacted ${Object.keys(value).length} keys` } : 'redacted';
  }
  // Whether there is a secret is no secret.
  if (value === null || typeof value === 'boolean') return undefined;
  if ((guard === 'section' && isList) || (guard !== 'secret' && isMap)) return undefined;
  return guard === 'plural' && typeof value === 'number' ? undefined : MASK;
}
