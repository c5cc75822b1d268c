/** The names under which `secrets: 'read'` is a permission and no secret. */
export const PERMISSIONS = /^(?:permissions|scopes)$/i;

const WORDS = new Set(
  `none read write admin list get view create update edit delete manage allow deny
  readonly read-only read_only readwrite read-write read_write`.split(/\s+/),
);

/** One of a fixed list of words, or a list of them. */
export function isPermission(value: unknown): boolean {
  return Array.isArray(value) ? value.length <= WORDS.size && value.every(isWord) : isWord(value);
}

function isWord(value: unknown): boolean {
  return typeof value === 'string' && value.length <= 10 && WORDS.has(value.toLowerCase());
}
