import { Stream } from 'node:stream';
import { read, type Simple, simplify } from './simplify.js';

// A getter may query a database or start a stream. So one is run only if its source shows that it
// does nothing but hand out or format private fields.

/** `this.#tier`, or what TypeScript, Babel, SWC and esbuild make of it, or a WeakMap's entry. */
const PRIVATE_FIELD =
  /this\.#[\w$]+|[\w$.]*private_?(?:field_?)?get\d?\((?:this, ?[\w$]+(?:, ?"")?|[\w$]+, ?this)\)|[\w$]+\.get\(this\)/gi;
/** Calls that only copy or convert. */
const HARMLESS_CALL =
  /\.(?:slice|join|trim|includes|has|to(?:ISO)?String|toFixed|to(?:Upp|Low)erCase|getTime|valueOf)\(|\b(?:new (?:Date|Map|Set)|Array\.from|Object\.freeze|structuredClone|String|Number|Boolean|Math\.(?!random)\w+)\(/g;
/** Any other call, an assignment, a further statement, or a way to another getter. */
const MAY_ACT = /[\w$\]).]\s*\(|(?<![=!<>])=(?!=)|<<|>>|\+\+|--|[`;]|\b(?:this|super|new|delete)\b/;
const STRING_OR_COMMENT = /(["'`])(?:\\.|(?!\1)[^\\])*\1|\/\*[^]*?\*\/|\/\/.*/g;
/** What Istanbul adds to each function and statement when tests measure coverage. */
const COVERAGE_COUNTER = /cov_\w+(?:\(\))?\.[fsb](?:\[\d+\])+\+\+[;,] ?/g;
const ONLY_RETURNS = /^[^{]*\{ ?return\b(.*?);? ?\}$/;

/** What a class and those that it extends keep in private fields. */
interface PrivateState {
  /** The getters that may be run. */
  readonly getters: readonly string[];
  /** Whether the class uses a private field that none of them shows. */
  readonly isPartlyHidden: boolean;
  readonly hasOtherGetters: boolean;
}

const NO_STATE: PrivateState = { getters: [], isPartlyHidden: false, hasOtherGetters: false };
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
  if (state === NO_STATE || value instanceof Stream) return simple;
  const { getters, isPartlyHidden, hasOtherGetters } = state;
  const className = String(value.constructor?.name || 'Object');
  const isOnlyNamed = simple === `[${className}]`;
  // What `toJSON` or `toString` gives is the class's own account of its state.
  if (simple !== value && !isOnlyNamed) return simple;
  // With no field to show, a getter must take its value from a symbol, a closure or native code.
  if (isPartlyHidden || (isOnlyNamed && getters.length === 0 && hasOtherGetters))
    onHidden(className);
  if (getters.length === 0) return simple;
  const names = [...(isOnlyNamed ? [] : Object.keys(value)), ...getters];
  return Object.fromEntries(names.map((name) => [name, read(value, name)]));
}

function privateStateOf(prototype: object | null): PrivateState {
  if (prototype === null || prototype === Object.prototype) return NO_STATE;
  let state = statesByPrototype.get(prototype);
  if (!state) {
    const inherited = privateStateOf(Object.getPrototypeOf(prototype));
    const own = Object.getOwnPropertyDescriptors(prototype);
    const getters = Object.keys(own).filter((name) => onlyReadsPrivateField(own[name]?.get));
    const shown = getters.flatMap((name) => privateFieldsIn(own[name]?.get));
    const used = Object.values(own).flatMap(({ get, value }) => privateFieldsIn(get ?? value));
    state = {
      getters: [...inherited.getters.filter((name) => !Object.hasOwn(own, name)), ...getters],
      isPartlyHidden: inherited.isPartlyHidden || used.some((field) => !shown.includes(field)),
      hasOtherGetters:
        inherited.hasOtherGetters ||
        Object.keys(own).some(
          (name) => own[name]?.get && name !== '__proto__' && !getters.includes(name),
        ),
    };
    statesByPrototype.set(prototype, state);
  }
  return state;
}

/** A private method is no field. */
function privateFieldsIn(member: unknown): string[] {
  const code = codeOf(member);
  return [...code.matchAll(PRIVATE_FIELD)]
    .filter(({ 0: field, index }) => code[index + field.length] !== '(')
    .map(([field]) => field);
}

function onlyReadsPrivateField(getter: unknown): boolean {
  const result = ONLY_RETURNS.exec(codeOf(getter))?.[1] ?? '';
  const rest = result.replace(PRIVATE_FIELD, 'field');
  return rest !== result && !MAY_ACT.test(rest.replace(HARMLESS_CALL, ',('));
}

/** A function's source on one line, without its comments and the text of its strings. */
function codeOf(member: unknown): string {
  if (typeof member !== 'function') return '';
  return Function.prototype.toString
    .call(member)
    .replace(STRING_OR_COMMENT, (text: string, quote?: string) => {
      if (quote !== '`') return quote ? '""' : ' ';
      // A template leaves its expressions in brackets, so that one with a tag reads as a call.
      return `(${text.match(/(?<=\$\{)[^}]*/g)?.join() ?? ''})`;
    })
    .replace(/\s+/g, ' ')
    .replace(COVERAGE_COUNTER, '');
}
