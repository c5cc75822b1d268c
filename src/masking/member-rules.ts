// Members that are secrets because of the members beside them.
import { programNamed } from './command-lines.js';
import {
  type Heading,
  splitWords,
  MASK,
  QUERY_NAMES,
  type Secrecy,
  type SecretNames,
} from './secret-names.js';
import { namesSecret } from './statements.js';

/** Reads a member of the map. */
type Sibling = (name: string) => unknown;

export interface MemberRule {
  readonly name: string;
  /** A map in which `MASK` stands where the rule hides a value. A test runs it. */
  readonly example: Record<string, unknown>;
  readonly members: readonly string[];
  /** Members that name the value. It is guarded as it would be under that name. */
  readonly labels?: readonly string[];
  readonly guard?: (sibling: Sibling, names: SecretNames) => Secrecy | Heading | false | undefined;
}

const heading = (word: string, members: readonly string[] = []): Heading => ({
  word,
  members: new Map(members.map((member) => [member, 'secret'])),
});

function beside(others: string): MemberRule['guard'] {
  const names = splitWords(others);
  return (sibling) => names.some((name) => sibling(name) !== undefined) && 'secret';
}

/** An error, or a logger's copy of one. */
const isError = (sibling: Sibling): boolean => typeof sibling('stack') === 'string';

const QUERY = heading('query', QUERY_NAMES);
const SECRET_LIST = heading('items', ['data', 'stringdata']);
const SQL_VERB =
  /^\s{0,64}(?:select|insert|update|delete|merge|replace|with|call|exec|create|alter|set)\b/i;
const REDIS_WRITE = /^(?:hello|acl|migrate|config|(?:h|m|hm|p|get)?set(?:[en]x)?)$/i;
const REDIS_SECRET = /pass$|auth$|^sess|^setuser$/i;

export const MEMBER_RULES: readonly MemberRule[] = [
  {
    name: 'named value',
    example: { name: 'DB_PASSWORD', value: MASK },
    members: splitWords('value Value ParameterValue defaultValue'),
    labels: splitWords('name key path field property param label column Name Key ParameterKey'),
  },
  {
    name: 'changed value',
    example: { field: 'password', old: MASK, new: MASK },
    members: splitWords('old new oldValue newValue old_value new_value before after'),
    labels: splitWords('field path property column attribute key'),
  },
  {
    name: "validator's input",
    example: { path: ['user', 'password'], input: MASK },
    members: splitWords(
      `input received actual originalValue stringValue rejectedValue invalidValue branch`,
    ),
    labels: splitWords('path field'),
  },
  {
    name: "Ajv's input",
    example: { instancePath: '/user/password', data: MASK },
    members: ['data'],
    labels: splitWords('instancePath dataPath'),
  },
  {
    name: "MongoDB's refused value",
    example: { reason: 'specified string length was not satisfied', consideredValue: MASK },
    members: ['consideredValue'],
    guard: beside('reason'),
  },
  {
    name: "OAuth's code",
    example: { grant_type: 'authorization_code', code: MASK },
    members: ['code'],
    guard: beside('grant_type redirect_uri code_verifier grantType redirectUri codeVerifier'),
  },
  {
    name: 'private part of a JWK',
    example: { kty: 'OKP', x: 'cHVibGlj', d: MASK },
    members: splitWords('d p q dp dq qi k oth'),
    guard: beside('kty'),
  },
  {
    name: 'key of a certificate or a cipher',
    example: { cert: 'server.crt', key: MASK },
    members: ['key'],
    guard: beside('cert iv cipher'),
  },
  {
    name: 'number beside a security code or an expiry',
    example: { number: MASK, exp_month: 4 },
    members: ['number'],
    guard: beside('cvc cvv exp_month expMonth expiryMonth expirationMonth'),
  },
  {
    name: 'Kubernetes Secret',
    example: { kind: 'Secret', metadata: { name: 'db' }, data: MASK },
    members: splitWords('data stringData'),
    guard: (sibling) => sibling('kind') === 'Secret' && 'secret',
  },
  {
    name: 'list of Kubernetes Secrets',
    example: { kind: 'SecretList', items: [{ type: 'Opaque', data: MASK }] },
    members: ['items'],
    guard: (sibling) => sibling('kind') === 'SecretList' && SECRET_LIST,
  },
  {
    name: "statement's parameters",
    example: { sql: 'update users set password = ?', bindings: MASK },
    members: splitWords('parameters params bindings bind binds replacements values args'),
    guard(sibling, names) {
      const statement = ['sql', 'query', 'text', 'statement']
        .map(sibling)
        .find((text) => typeof text === 'string');
      if (statement === undefined) return undefined;
      return (
        (isError(sibling) || (SQL_VERB.test(statement) && namesSecret(statement, names))) &&
        'secret'
      );
    },
  },
  {
    name: "error's parameters",
    example: { stack: 'Error', parameters: MASK },
    members: splitWords('parameters bindings'),
    guard: (sibling) => isError(sibling) && 'secret',
  },
  {
    name: "Kysely's statement",
    example: { stack: 'Error', message: 'no result', node: MASK },
    members: ['node'],
    guard: (sibling) => sibling('message') === 'no result' && 'secret',
  },
  {
    name: 'Redis command',
    example: { name: 'auth', args: MASK },
    members: ['args'],
    guard(sibling, names) {
      const [command, args] = [sibling(isError(sibling) ? 'command' : 'name'), sibling('args')];
      if (typeof command !== 'string') return undefined;
      if (!REDIS_WRITE.test(command)) return /^auth$/i.test(command) && 'secret';
      // Keys, fields and options come among the values, and any of them may name a secret.
      const words = (Array.isArray(args) ? args.slice(0, 64) : []).map((word) =>
        typeof word === 'string' ? word.slice(0, 128) : '',
      );
      return words.some((word) => REDIS_SECRET.test(word) || names.isMentionedIn(word)) && 'secret';
    },
  },
  {
    name: "program's arguments",
    example: { path: '/usr/bin/mysql', spawnargs: ['-uroot', `-p${MASK}`] },
    members: splitWords('args argv arguments spawnargs'),
    guard(sibling) {
      const program = ['path', 'file', 'command', 'cmd', 'program'].map(sibling).find(programNamed);
      return typeof program === 'string' && heading(program);
    },
  },
  {
    name: "request's query",
    example: { url: '/maps', params: { key: MASK, zoom: 3 } },
    members: splitWords('params searchParams qs'),
    guard: (sibling) => ['url', 'baseURL', 'headers', 'retry'].some(sibling) && QUERY,
  },
];
