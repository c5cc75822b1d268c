import { Stream } from 'node:stream';
import { sourceOf, onlyReadsPrivateFields, privateFieldsIn } from './getter-source.js';
import { read, type Simple, simplify } from './simplify.js';

/** What a class and those that it extends keep out of their own fields. */
interface PrivateState {
  /** The getters that may be run, each with the private fields that it reads. */
  readonly getters: readonly { name: string; fields: readonly string[] }[];
  readonly hasOtherGetters: boolean;
  /** Whether the class uses a private field that none of `getters` shows. */
  readonly isPartlyHidden: boolean;
  /** Whether `toString()` leaves out what one of `getters` shows. */
  readonly hasPartialText: boolean;
}

const NO_STATE: PrivateState = {
  getters: [],
  hasOtherGetters: false,
  isPartlyHidden: false,
  hasPartialText: false,
};
const statesByPrototype = new WeakMap<object, PrivateState>();

/**
 * As `simplify`, and an instance also shows the private fields that its class has getters for.
 * `onHidden` gets the class's name if the instance has state that is still not shown.
 */
export function simplifyEntity(
  value: unknown,
  most: number,
  onHidden: (className: string) => void,
): Simple {
  const simple = simplify(value, most);
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return simple;
  const state = privateStateOf(Object.getPrototypeOf(value));
  if (state === NO_STATE || value instanceof Stream || 'toJSON' in value) return simple;
  const { getters, hasOtherGetters, isPartlyHidden, hasPartialText } = state;
  const className = String(value.constructor?.name || 'Object');
  const showsNothing =
    simple === `[${className}]` || (typeof simple === 'string' && hasPartialText);
  if (simple !== value && !showsNothing) return simple;
  // With no field to show, a getter must take its value from a symbol, a closure or native code.
  if (isPartlyHidden || (showsNothing && getters.length === 0 && hasOtherGetters))
    onHidden(className);
  if (getters.length === 0) return simple;
  const names = [...(showsNothing ? [] : Object.keys(value)), ...getters.map(({ name }) => name)];
  return Object.fromEntries(names.map((name) => [name, read(value, name)]));
}

function privateStateOf(prototype: object | null): PrivateState {
  if (prototype === null || prototype === Object.prototype) return NO_STATE;
  let state = statesByPrototype.get(prototype);
  if (!state) statesByPrototype.set(prototype, (state = examine(prototype)));
  return state;
}

function examine(prototype: object): PrivateState {
  const inherited = privateStateOf(Object.getPrototypeOf(prototype));
  const own = Object.getOwnPropertyDescriptors(prototype);
  const codeFor = (name: string): string => sourceOf(own[name]?.get ?? own[name]?.value);
  const classCode = codeFor('constructor');
  // `__proto__` is the getter of another realm's `Object.prototype`, as under Jest.
  const allGetters = Object.keys(own).filter((name) => own[name]?.get && name !== '__proto__');
  const safeGetters = allGetters
    .filter((name) => onlyReadsPrivateFields(codeFor(name), classCode))
    .map((name) => ({ name, fields: privateFieldsIn(codeFor(name)) }));
  const getters = [
    ...inherited.getters.filter(({ name }) => !Object.hasOwn(own, name)),
    ...safeGetters,
  ];
  const shown = safeGetters.flatMap(({ fields }) => fields);
  const used = Object.keys(own).flatMap((name) => privateFieldsIn(codeFor(name)));
  const textCode = sourceOf(read(prototype, 'toString'));
  return {
    getters,
    hasOtherGetters: inherited.hasOtherGetters || safeGetters.length < allGetters.length,
    isPartlyHidden: inherited.isPartlyHidden || used.some((field) => !shown.includes(field)),
    hasPartialText: getters.some(
      ({ name, fields }) => ![`this.${name}`, ...fields].some((part) => textCode.includes(part)),
    ),
  };
}
