// A getter may query a database or start a stream. So one is run only if its source shows that it
// does nothing but hand out or format private fields.

/** `this.#tier`, or what TypeScript, Babel, SWC and esbuild make of it, or a WeakMap's entry. */
const PRIVATE_FIELD =
  /this\.#[\w$]+|[\w$.]*private_?(?:field_?)?get\d?\((?:this, ?[\w$]+(?:, ?"")?|[\w$]+, ?this)\)|[\w$]+\.get\(this\)/gi;
/** Calls that only copy or convert. A callback must be written in place, where it is checked too. */
const HARMLESS_CALL =
  /\.(?:slice|split|concat|join|trim|includes|has|to(?:ISO)?String|toFixed|to(?:Upp|Low)erCase|getTime|valueOf)\(|\.(?:map|filter|some|every)\(\(?[\w$]+\)? ?=>|\b(?:new (?:Date|Map|Set)|Array\.from|Object\.(?:freeze|keys|fromEntries)|structuredClone|String|Number|Boolean|Math\.(?!random)\w+)\(/g;
/** Words that look like a call or an assignment, and are neither. */
const HARMLESS_SYNTAX = /\b(?:if|return)\b|\b(?:const|let) [\w$]+ ?=/g;
/** Any other call, a loop, an assignment, or a way to another getter. */
const MAY_ACT =
  /[\w$\]).]\s*\(|(?<![=!<>])=(?!=)|<<|>>|\+\+|--|`|\b(?:this|super|new|delete|throw)\b/;
const STRING_OR_COMMENT = /(["'`])(?:\\.|(?!\1)[^\\])*\1|\/\*[^]*?\*\/|\/\/.*/g;
/** What Istanbul adds to each function and statement when tests measure coverage. */
const COVERAGE_COUNTER = /cov_\w+(?:\(\))?\.[fsb](?:\[\d+\])+\+\+[;,] ?/g;

/** A function's source on one line, without its comments and the text of its strings. */
export function sourceOf(member: unknown): string {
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

/** A private method is no field. */
export function privateFieldsIn(code: string): string[] {
  return [...code.matchAll(PRIVATE_FIELD)]
    .filter(({ 0: field, index }) => code[index + field.length] !== '(')
    .map(([field]) => field);
}

export function onlyReadsPrivateFields(getterCode: string, classCode: string): boolean {
  const body = getterCode.slice(getterCode.indexOf('{') + 1);
  const fields = privateFieldsIn(body);
  // What looks like a private field may be a private getter, which could do anything.
  const isGetter = (field: string): boolean =>
    classCode.includes(`get ${field.replace('this.', '')}(`);
  const rest = body
    .replace(PRIVATE_FIELD, 'field')
    .replace(HARMLESS_CALL, ',(')
    .replace(HARMLESS_SYNTAX, ',');
  return fields.length > 0 && !fields.some(isGetter) && !MAY_ACT.test(rest);
}
