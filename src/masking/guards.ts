import { isCardNumber } from './card-numbers.js';
import { MEMBER_RULES, type MemberRule } from './member-rules.js';
import { isPermission, PERMISSIONS } from './permissions.js';
import {
  type Heading,
  KEPT_IN_KEY,
  MASK,
  plainName,
  SECRET_IN_SECTION,
  type Secrecy,
  type SecretNames,
} from './secret-names.js';

/**
 * Why a value is hidden, or may be.
 * - `personalInfo`: the keys stay, and each value is `personal`.
 * - `permissions`: nothing is hidden, and a member with a secret's name is a `permission`.
 * - `permission`: hidden, unless it is a word such as `read`.
 * - `label`: the `id` or `name` of a key. Hidden, unless it is text or a number.
 */
export type Guard =
  Secrecy | Heading | 'personal' | 'personalInfo' | 'permissions' | 'permission' | 'label';

/** What a key says about its value. */
export interface KeyMeaning {
  /** Set if the name alone makes the value secret or personal. */
  readonly guard: Guard | undefined;
  /** Set if the name bears on the value's members. */
  readonly heading: Heading | 'permissions' | undefined;
  readonly rules: readonly MemberRule[] | undefined;
  /** As `plainName` spells it. */
  readonly plain: string;
  /** Set for a secret's name that may name a permission. `permissions.secrets` is a flat one. */
  readonly permission: { readonly key: string; readonly isFlat: boolean } | undefined;
}

/** A processor's names, built-in and added. */
interface Vocabulary {
  readonly secrets: SecretNames;
  key(name: string): KeyMeaning;
}

const RULES = new Map<string, MemberRule[]>();
for (const rule of MEMBER_RULES) {
  for (const member of rule.members) RULES.set(member, [...(RULES.get(member) ?? []), rule]);
}

/** All that a key means, given the guard that its name calls for. */
export function meaningOf(key: string, guard: Guard | undefined, names: SecretNames): KeyMeaning {
  return {
    guard,
    heading: PERMISSIONS.test(key) ? 'permissions' : names.headingOf(key),
    rules: RULES.get(key),
    plain: plainName(key),
    permission: guard && permissionName(key, guard, names),
  };
}

/** Personal data, and the names that the user added, are hidden whatever their values. */
function permissionName(key: string, guard: Guard, names: SecretNames): KeyMeaning['permission'] {
  if (guard === 'personal' || guard === 'personalInfo' || names.extra.has(key)) return undefined;
  const parents = key.split('.').slice(0, -1);
  const isFlat = PERMISSIONS.test(parents.at(-1) ?? '') && !names.secrecyOfKey(parents.join('.'));
  return { key, isFlat };
}

/** The guard on one member of a map, given the guard on the map. */
export function memberGuard(
  vocabulary: Vocabulary,
  map: object,
  mapGuard: Guard | undefined,
  key: KeyMeaning,
): Guard | undefined {
  const { permission } = key;
  if (permission && (mapGuard ? mapGuard === 'permissions' : permission.isFlat)) {
    if (isPermission(memberOf(map, permission.key) ?? 'none')) return 'permission';
  }
  return (
    (mapGuard && inheritedGuard(mapGuard, key)) ??
    key.guard ??
    (key.rules && siblingGuard(vocabulary, map, key.rules)) ??
    key.heading
  );
}

function memberOf(map: object, name: string): unknown {
  try {
    return (map as Record<string, unknown>)[name];
  } catch {
    return undefined; // A getter that throws, which shows where that member is written.
  }
}

function inheritedGuard(mapGuard: Guard, key: KeyMeaning): Guard | undefined {
  switch (mapGuard) {
    case 'personalInfo':
      return 'personal';
    case 'key':
      return KEPT_IN_KEY.test(key.plain) ? (key.guard ?? 'label') : 'secret';
    case 'section':
      return key.guard ?? (SECRET_IN_SECTION.test(key.plain) ? 'secret' : undefined);
    case 'plural':
      return key.guard === 'key' ? 'secret' : (key.guard ?? 'plural');
    default:
      return (
        key.guard ?? (typeof mapGuard === 'object' ? mapGuard.members.get(key.plain) : undefined)
      );
  }
}

function siblingGuard(
  vocabulary: Vocabulary,
  map: object,
  rules: readonly MemberRule[],
): Guard | undefined {
  const sibling = (name: string): unknown => memberOf(map, name);
  for (const rule of rules) {
    for (const name of rule.labels ?? []) {
      const label = labelText(sibling(name));
      const guard = label && vocabulary.key(label).guard;
      if (guard) return guard === 'key' ? 'secret' : guard;
    }
    const guard = rule.guard?.(sibling, vocabulary.secrets);
    if (guard) return guard;
  }
  return undefined;
}

/** A path may be a list of keys, or of steps that each have a `key`. */
function labelText(label: unknown): string | undefined {
  if (!Array.isArray(label)) return typeof label === 'string' ? label : undefined;
  const keys = label.slice(-8).map((step) => step?.key ?? step);
  return keys.filter((key) => typeof key === 'string').join('.');
}

/** The guard on a list's item that follows its name, as in arguments, pairs and raw headers. */
export function itemGuard(
  vocabulary: Vocabulary,
  listGuard: Guard | undefined,
  previous: unknown,
  isPairValue: boolean,
): Guard | undefined {
  if (listGuard && !hidesNothing(listGuard)) return listGuard;
  const isName =
    typeof previous === 'string' &&
    (isPairValue || (previous.startsWith('--') && !previous.includes('=')));
  return (isName ? vocabulary.key(previous).guard : undefined) ?? listGuard;
}

function hidesNothing(guard: Guard): boolean {
  return typeof guard === 'object' || guard === 'permissions';
}

/** Whether the members of these maps are judged one by one. If not, each map is hidden whole. */
export function mayEnter(guard: Guard | undefined, maps: readonly object[]): boolean {
  if (guard === 'key') return maps.every(describesKey);
  return !guard || hidesNothing(guard) || guard === 'section' || guard === 'personalInfo';
}

/** A map with no id or name may be a table whose own keys are the secrets. An error is no key. */
function describesKey(map: object): boolean {
  return !('stack' in map) && Object.keys(map).some((name) => KEPT_IN_KEY.test(name));
}

/** What stands in for a guarded value, or `undefined` if the value may be written or entered. */
export function standIn(
  value: unknown,
  guard: Guard,
): string | string[] | { redacted: string } | undefined {
  const isList = Array.isArray(value);
  const isMap = !isList && typeof value === 'object' && value !== null;
  if (isMap && (guard === 'plural' || mayEnter(guard, [value]))) return undefined;
  if (guard === 'personalInfo' || guard === 'personal') {
    if (isList) return [`redacted ${value.length} values`];
    return isMap ? { redacted: `redacted ${Object.keys(value).length} keys` } : 'redacted';
  }
  // Whether there is a secret is no secret.
  if (value === null || typeof value === 'boolean') return undefined;
  return isMap || !isKept(value, guard) ? MASK : undefined;
}

function isKept(value: unknown, guard: Guard): boolean {
  switch (guard) {
    case 'secret':
    case 'key':
      return false;
    case 'section':
      return Array.isArray(value);
    case 'plural':
      return typeof value === 'number';
    case 'label':
      return !Array.isArray(value);
    case 'permission':
      return isPermission(value);
    default: {
      const isCard = typeof guard === 'object' && (guard.word === 'card' || guard.word === 'cc');
      return !isCard || Array.isArray(value) || !isCardNumber(String(value));
    }
  }
}
