import { Stream } from 'node:stream';
import { read, type Simple, simplify } from './simplify.js';

// A getter may query a database or start a stream. So one is run only if its source shows that it
// does nothing but hand out a private field.

/** `this.#tier`, or what TypeScript, Babel, SWC and esbuild make of it, or a WeakMap's entry. */
const PRIVATE_FIELD =
  /this\.#[\w$]+|[\w$.]*private_?(?:field_?)?get\d?\((?:this, ?[\w$]+(?:, ?"")?|[\w$]+, ?this)\)|[\w$]+\.get\(this\)/gi;
/** Calls that only copy or convert. */
const HARMLESS_CALL =
  /\.(?:slice|to(?:ISO)?String|toFixed|to(?:Upp|Low)erCase|getTime|valueOf)\(|\b(?:new (?:Date|Map|Set)|Array\.from|Object\.freeze|structuredClone|String|Number)\(/g;
/** Any other call, an assignment, a template, a further statement, or a way to another getter. */
const MAY_ACT = /[\w$\]).]\s*\(|(?<![=!<>])=(?!=)|<<|>>|\+\+|--|[`;]|\b(?:this|super|new|delete)\b/;
const STRING_OR_COMMENT = /(["'])(?:\\.|(?!\1)[^\\])*\1|\/\*[^]*?\*\/|\/\/.*/g;
const ONLY_RETURNS = /^[^{]*\{ ?return\b(.*?);? ?\}$/;

const gettersByPrototype = new WeakMap<object, string[]>();

/** As `simplify`, and an instance also shows the private fields that its class has getters for. */
export function simplifyEntity(value: unknown, most: number): Simple {
  const simple = simplify(value, most);
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return simple;
  const getters = privateFieldGetters(Object.getPrototypeOf(value));
  if (getters.length === 0 || value instanceof Stream) return simple;
  // What `toJSON` or `toString` gives is the class's own account of its state.
  const isOnlyNamed = simple === `[${value.constructor?.name || 'Object'}]`;
  if (simple !== value && !isOnlyNamed) return simple;
  const names = [...(isOnlyNamed ? [] : Object.keys(value)), ...getters];
  return Object.fromEntries(names.map((name) => [name, read(value, name)]));
}

function privateFieldGetters(prototype: object | null): string[] {
  if (prototype === null) return [];
  let names = gettersByPrototype.get(prototype);
  if (!names) {
    const own = Object.getOwnPropertyDescriptors(prototype);
    names = [
      ...privateFieldGetters(Object.getPrototypeOf(prototype)).filter(
        (name) => !Object.hasOwn(own, name),
      ),
      ...Object.keys(own).filter((name) => onlyReadsPrivateField(own[name]?.get)),
    ];
    gettersByPrototype.set(prototype, names);
  }
  return names;
}

function onlyReadsPrivateField(getter: Function | undefined): boolean {
  if (!getter) return false;
  const code = Function.prototype.toString
    .call(getter)
    .replace(STRING_OR_COMMENT, (_, quote) => (quote ? '""' : ' '))
    .replace(/\s+/g, ' ');
  const result = ONLY_RETURNS.exec(code)?.[1] ?? '';
  const rest = result.replace(PRIVATE_FIELD, 'field');
  return rest !== result && !MAY_ACT.test(rest.replace(HARMLESS_CALL, ',('));
}
