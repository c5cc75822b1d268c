import { findAssignments } from './assignments.js';
import { findCardNumbers } from './card-numbers.js';
import { findArguments } from './command-lines.js';
import {
  findJwkParts,
  findLabelledValues,
  findSecretData,
  findSplitNames,
} from './maps-in-text.js';
import type { Search } from './search.js';
import { splitWords, QUERY_NAMES, type SecretNames } from './secret-names.js';
import {
  findComparisons,
  findInsertedValues,
  findKeyValues,
  findParameterLists,
  findParameters,
  findUnconvertedInput,
} from './statements.js';
import { BRACKET_CUES, findRefusedValues, VALUE_CUES } from './validator-messages.js';

/**
 * One way in which a secret shows in text. The text comes from strangers, so a shape takes linear
 * time: its pattern starts at a literal or a word's edge, and either bounds each repeat or cannot
 * fail after it. `bench/masking.mjs` checks every entry.
 */
export interface Shape {
  readonly name: string;
  /** A text of this shape, with the secret between « and ». A test runs it. */
  readonly example: string;
  /** The shape is looked for only in a text with one of these, as `ClueFinder` compares them. */
  readonly clues: readonly string[];
  /** If set, the text must also contain the stem of a secret's name. */
  readonly needsName?: true;
  readonly find: (search: Search) => void;
}

/** The secret is the pattern's last matched group, which ends the match, or else the whole match. */
function matching(
  pattern: RegExp,
  isSecret?: (match: RegExpExecArray, names: SecretNames) => unknown,
): Shape['find'] {
  return (search) =>
    search.each(pattern, (match, end) => {
      if (!isSecret || isSecret(match, search.names))
        search.hide(end - (match.findLast((group) => group !== undefined)?.length ?? 0), end);
    });
}

/** A token that is known by how it starts. `rest` is the pattern of what follows. */
function prefixed(prefixes: string, rest: string): Pick<Shape, 'clues' | 'find'> {
  const clues = splitWords(prefixes);
  const starts = clues.map((prefix) => prefix.replace(/[.$]/g, '\\$&')).join('|');
  const edge = String.raw`(?<=^|\W|\\[nrt]|%[\dA-F]{2})`;
  return { clues, find: matching(new RegExp(`(?=${starts})${edge}(?:${starts})${rest}`, 'g')) };
}

/** The pattern, in which a slash may also be escaped for JSON or for a URL. */
function withAnySlash({ source, flags }: RegExp): RegExp {
  return new RegExp(source.replaceAll('\\/', String.raw`(?:\\{0,3}/|%2F)`), flags);
}

/** How a member's name ends in YAML, in JSON, and in JSON inside JSON. */
const asMember = (name: string): string[] => [`${name}:`, `${name}"`, `${name}\\`];

const isNamed = ([, name = '']: RegExpExecArray, names: SecretNames): unknown =>
  names.secrecyOf(name);

export const SHAPES: readonly Shape[] = [
  // A name and its value
  {
    name: 'assignment',
    example: '{"user":"kim","password":"«hunter2»"}',
    clues: [':', '='],
    needsName: true,
    find: findAssignments,
  },
  {
    name: 'name over two levels',
    example: '{"api":{"version":2,"key":"«hunter2»"}}',
    clues: [':{', ': {', ':[{', ': [ {'],
    needsName: true,
    find: findSplitNames,
  },
  {
    name: 'value beside its label',
    example: '[{"name":"DB_PASSWORD","value":"«hunter2»"},{"name":"MODE","value":"fast"}]',
    clues: splitWords('value received input').flatMap(asMember),
    needsName: true,
    find: findLabelledValues,
  },
  {
    name: 'XML element',
    example: '<user>kim</user><password>«hunter2»</password>',
    clues: ['</'],
    needsName: true,
    find: matching(
      /<(?:\w{1,16}:)?([\w-]{1,64})(?: [^<>]{0,256})?>(?:<!\[CDATA\[)?(?!\s{0,64}<)((?<=\[)[^\]]+|[^<]+)/g,
      isNamed,
    ),
  },
  {
    name: 'XML attribute',
    example: '<add key="ApiKey" value="«hunter2»"/>',
    clues: [' value='],
    needsName: true,
    find: matching(
      /\b(?:name|key)=\\?["']([\w.:-]{1,80})\\?["'][^<>]{0,128}? value=(\\?["'])((?:(?!\2)[^])+)/gi,
      isNamed,
    ),
  },
  {
    name: 'field of a multipart form',
    example: 'Content-Disposition: form-data; name="password"\r\n\r\n«hunter2»\r\n--edge',
    clues: ['form-data;'],
    needsName: true,
    find: matching(
      /form-data; name=\\?"([\w.[\]-]{1,80})\\?"(?:\r?\n|\\r\\n){2}([^]*?)(?=(?:\r?\n|\\r\\n)--|$)/g,
      isNamed,
    ),
  },
  {
    name: 'quoted password',
    example: "ALTER ROLE app WITH PASSWORD '«hunter2»'",
    clues: ["password '", 'password "', "password e'", "password('", 'identified '],
    // In `{"hint":"Your password ","id":7}` the quote ends a text, and starts none.
    find: matching(
      /\b(?:password[ (]E?|identified (?:with \w{1,32} )?(?:by|as) )(['"])(?!\s|[,:}\]]{1,8}(?:[\s"'{[\\]|$))((?:\1\1|\\.|(?!\1).)+)/gi,
    ),
  },
  {
    name: "account's password in MySQL or Oracle",
    example: 'ALTER USER app IDENTIFIED BY «hunter2» ACCOUNT UNLOCK',
    clues: ['identified by ', 'set password for '],
    find: matching(
      /\b(?:(?:create|alter) (?:user|role) \S{1,128} identified by (?!random |password |values )([\w$#]+)|set password for \S{1,256} ?= ?'((?:''|\\.|[^'])+))/gi,
    ),
  },
  {
    name: 'setting of a tool',
    example: 'aws configure set aws_secret_access_key «hunter2»',
    clues: ['config set ', 'configure set '],
    find: matching(
      /\bconfig(?:ure)? set (\S{1,128}) ([^\s"]+)/gi,
      (match, names) =>
        isNamed(match, names) || /^(?:requirepass|masterauth)$/i.test(match[1] ?? ''),
    ),
  },
  {
    name: 'command line',
    example: 'Command failed: curl -u kim:«hunter2» https://shop.example',
    clues: [' -', '--'],
    find: findArguments,
  },
  {
    name: 'option in a printed list',
    example: '["login","--password","«hunter2»","--quiet"]',
    clues: ['"--', "'--"],
    needsName: true,
    find: matching(
      /(\\?["'])--(?!no-)(?=([\w-]{2,80}))\2\1,\s{0,32}\1(?!--)((?:(?!\1)(?:\\.|[^\\]))+)/g,
      ([, , option = ''], names) => names.secrecyOf(option),
    ),
  },
  {
    name: 'password as the last argument',
    example: 'htpasswd -b users.txt kim «hunter2»',
    clues: ['htpasswd -', 'vault login ', 'rabbitmqctl ', '-cli ', 'mysqladmin '],
    find: matching(
      /\b(?:htpasswd -\w{0,4}b\w{0,4}(?: [^\s|&;>]{1,128}){1,4}|vault login|mysqladmin [^\n]{0,256}?(?<!-)password|rabbitmqctl (?:add_user|change_password) \S{1,128}|(?:redis|valkey)-cli [^\n]{0,256}?\bauth(?: \w{1,64}(?= [^\s|&;>]))?) (?![-|&;>])('[^'\n]{1,256}'|[^\s"]+)/gi,
    ),
  },
  {
    name: 'password in a pipe',
    example: 'echo «hunter2» | docker login -u kim --password-stdin',
    clues: ['-stdin', 'sudo -S', 'chpasswd', '--with-token'],
    find: matching(
      /\b(?:echo(?: -n)?|printf) ((?:(?!echo |printf )[^|\n]){1,1024}?)(?= ?\|[^|\n]{0,256}?(?:--(?:password-)?stdin|sudo -S|chpasswd|--with-token))/g,
    ),
  },
  {
    name: 'Kubernetes Secret',
    example: 'kind: Secret\ndata:\n  «url: aHVudGVyMg==»\ntype: Opaque',
    clues: ['kind'],
    needsName: true,
    find: findSecretData,
  },

  // Addresses
  {
    name: 'password in a URL',
    // Greedy up to the last `@`, since people leave `@` and `#` in passwords unescaped.
    example: 'postgres://app:«hunter@2»@db.example/shop',
    clues: ['@'],
    // In `https://host:8443?to=a@b.example` the `@` belongs to the query.
    find: matching(/:\/\/[^\s/"<>\\:?#]*:(?!\d{1,5}[?#])([^\s/"<>\\]+)(?=@)/g),
  },
  {
    name: 'password with a slash in a URL',
    example: 'amqp://bus:«hunter/2»@mq.example',
    clues: ['@'],
    find: matching(/:\/\/[\w.%-]{0,128}:(?!\d{1,5}[/?#])([^\s@"'<>:]{1,256})(?=@)/g),
  },
  {
    name: "token as a URL's user",
    example: 'https://«0123456789abcdef01234567»@code.example/repo',
    clues: ['@'],
    find: matching(/:\/\/([^\s/"<>\\:?#]{20}[^\s/"<>\\?#]*)(?=@)/g),
  },
  {
    name: 'password in a Go or Oracle address',
    example: 'app:«hunter2»@tcp(db)/shop',
    clues: ['@tcp(', '@unix(', 'oracle:', 'sqlplus '],
    find: matching(
      /(?:(?<![\w.-])[\w.-]{1,64}:(?=[^\s@:]{1,128}@(?:tcp|unix)\()|(?:oracle:\w{1,8}:|sqlplus (?:-\w )?)\w{1,64}\/)([^\s@]{1,128})/g,
    ),
  },
  {
    name: 'query parameter',
    example: '/callback?page=2&code=«hunter2»',
    clues: QUERY_NAMES.map((name) => `${name}=`),
    find: matching(
      new RegExp(
        String.raw`(?:[?&#]|&amp;|\\u0026|^(?=code=[^&]{1,2048}&))(?:${QUERY_NAMES.join('|')}|x-(?:amz|goog)-signature)=([^\s&#"'<>\\]+)`,
        'gi',
      ),
    ),
  },
  {
    name: 'query parameter in an encoded URL',
    example: '/login?next=%2Fcb%3Faccess_token%3D«hunter2»%26page%3D2',
    clues: ['%3D'],
    find: matching(
      /%(?:3F|26)([\w-]{1,64})%3D((?:(?!%26)[^\s&"'])+)/gi,
      ([, name = ''], names) => names.secrecyOf(name) ?? /(?:code|^key|^sig)$/i.test(name),
    ),
  },
  {
    name: 'webhook',
    example: 'https://hooks.slack.com/services/T01/B02/«hunter2»',
    clues: ['hooks.', '/webhook', '%2Fwebhook', '/incomingwebhook/'],
    find: matching(
      withAnySlash(
        /(?:hooks\.slack(?:-gov)?\.com\/[a-z]{1,16}\/(?:[A-Z\d]{1,24}\/){0,3}|discord(?:app)?\.com\/api\/(?:v\d{1,2}\/)?webhooks\/\w{1,24}\/|hooks\.zapier\.com\/hooks\/catch\/\d{1,16}\/|\/IncomingWebhook\/)([\w-]+(?:\/[\w-]*){0,8})/g,
      ),
    ),
  },
  {
    // HTTP clients keep the path apart from the host.
    name: "webhook's path",
    example: 'POST /services/T0123ABCD/B0123ABCD/«EXAMPLE0EXAMPLE0EXAMPLE0» HTTP/1.1',
    clues: ['/services/T', '/webhooks/0'],
    find: matching(
      /\/services\/T[A-Z\d]{6,16}\/B[A-Z\d]{6,16}\/(\w{20,})|\/webhooks\/\d{17,20}\/([\w-]{60,})/g,
    ),
  },
  {
    name: 'Telegram bot',
    example: 'https://api.telegram.org/bot1234:«hunter2»/sendMessage',
    clues: ['telegram.org'],
    find: matching(/telegram\.org\/(?:file\/)?bot\d{1,16}:([\w-]+)/g),
  },
  {
    name: 'token in the path of a link',
    example: 'https://shop.example/reset-password/«9f2c41d07be35a68»',
    clues: ['password/', 'reset/', 'token/', 'magic-link/', 'verify-email/'],
    find: matching(
      /\/(?:(?:reset[-_]?)?password|(?:password[-_]?)?reset|(?:\w{1,16}[-_])?token|magic-link|verify-email)\/(?=[\w-]{0,64}\d)([\w.~-]{16,})/gi,
    ),
  },

  // Tokens and keys
  {
    name: 'bearer token',
    example: 'sent Bearer «hunter2» twice',
    clues: ['bearer '],
    // A plain word is prose, as in "bearer authentication".
    find: matching(
      /\bbearer {1,8}([\w.~+/-]{6,}=*)/gi,
      ([, token = '']) => !/^[A-Za-z][a-z]{0,17}\.?$/.test(token),
    ),
  },
  {
    name: 'basic credentials',
    example: 'sent Basic «a2ltOmh1bnRlcjI=»',
    clues: ['basic '],
    find: matching(/\bbasic {1,8}([\w.~+/-]{6,}=*)/gi, ([, token = '']) =>
      /^[ -9;-~]+:[ -~]*$/.test(decoded(token)),
    ),
  },
  {
    name: 'JWT',
    example: 'got «eyJhbGciOiJub25lIn0.e30.c2ln» from a peer',
    ...prefixed('eyJ', String.raw`(?:(?!-eyJ)[\w-]){6,}(?:\.[\w-]*){2,4}`),
  },
  {
    name: "vendor's token",
    example: 'signed with «whsec_EXAMPLE0EXAMPLE»',
    ...prefixed(
      `sk_live_ sk_test_ rk_live_ rk_test_ whsec_ ghp_ gho_ ghu_ ghs_ ghr_ github_pat_ glpat- glrt-
      gldt- glptt- xoxa- xoxb- xoxe- xoxp- xoxr- xoxs- xapp- sk-proj- sk-ant- sk-svcacct- shpat_
      shpss_ shpca_ dop_v1_ dckr_pat_ hvs. ya29. GOCSPX- pypi-AgE sq0atp- sq0csp- lin_api_ glsa_
      sntrys_ sb_secret_ AGE-SECRET-KEY-`,
      String.raw`[\w+=-]{6,}(?:[./][\w+=-]{12,}){0,4}`,
    ),
  },
  {
    name: "vendor's token with a short prefix",
    example: 'signed with «npm_EXAMPLE0EXAMPLE0EXAMPLE0EXAMPLE0»',
    ...prefixed(
      'npm_ hf_ sk- gsk_ sbp_ AIza SG.',
      String.raw`(?=[\w-]{0,40}[\dA-Z])(?:[A-Za-z\d]{30}|(?<=AIza|SG\.)[\w.-]{30})[\w.-]*`,
    ),
  },
  {
    name: 'password hash',
    example: 'stored «$2b$10$EXAMPLE0EXAMPLE0EXAMPLE»',
    ...prefixed(
      '$2a$ $2b$ $2y$ $argon2 $scrypt$ $pbkdf2 $6$ pbkdf2_sha256$ SCRAM-SHA-256$',
      String.raw`(?:[\w$./+=:-]|,(?=\w=)){20}[\w$./+=:-]*(?:,\w=[\w$./+=-]+){0,4}`,
    ),
  },
  {
    name: 'private key as PEM',
    example: 'key «-----BEGIN PRIVATE KEY-----\nEXAMPLE\n-----END PRIVATE KEY-----» is weak',
    clues: ['--BEGIN', '- BEGIN'],
    find: matching(
      /-{4,5} ?BEGIN[ +%\dA-Z]{1,32}PRIVATE(?:[ +]|%20)KEY[ A-Z]{0,8}-{4,5}[^]*?(?:-{4,5} ?END[ +%\dA-Z]{1,48}-{4,5}|$)/g,
    ),
  },
  {
    name: 'private key as base64',
    example: 'key «MC4CAQAwBQYDK2VwBCIEIEXAMPLE»',
    // A PEM text, OpenSSH's form, and the version field that starts a private key in DER.
    clues: [
      'LS0tLS1CRUdJTi',
      'b3BlbnNzaC1rZXk',
      'BADANBgkq',
      'IBAAK',
      'CAQAw',
      'AgEAMB',
      'AgEBB',
      'CAQEE',
    ],
    find: matching(
      /(?<![A-Za-z\d+/])(?:LS0tLS1CRUdJTi|b3BlbnNzaC1rZXk|MII..[AQgw]IBA(?:DANBgkq|AK[BC])|M..CAQ(?:Aw|EE)|MI..AgE(?:AMB|BB))[\w+/=]+(?:(?:\r?\n|\\n)[\w+/=]{16,}){0,256}/g,
      ([key]) => !key.startsWith('LS0') || decoded(key.slice(0, 64)).includes('PRIVATE'),
    ),
  },
  {
    name: 'private key as JWK',
    example: '{"kty":"OKP","x":"cHVibGlj","d":"«RVhBTVBMRQ»"}',
    clues: ['kty"', 'kty\\', 'kty:'],
    find: findJwkParts,
  },
  {
    name: "private key in PuTTY's form",
    example: 'Private-Lines: 1\n«RVhBTVBMRQ==»\nPrivate-MAC: 00',
    clues: ['Private-Lines'],
    find: matching(/Private-Lines: \d{1,4}\s{1,2}([^]*?)(?=\s{1,2}Private-MAC|$)/g),
  },
  {
    name: 'card number',
    example: 'charged «4111 1111 1111 1111» twice',
    clues: ['0000000000000', '0000 0000', '0000+0000', '0000-0000-0000', '0000-000000-0000'],
    find: findCardNumbers,
  },

  // Statements, and what databases say about them
  {
    name: 'comparison in SQL',
    example: "update users set password = crypt('«hunter2»', salt) where name = 'kim'",
    clues: ['where ', 'where\n', 'where\\', ' set ', '\nset ', '\\nset ', ' set\n'],
    needsName: true,
    find: findComparisons,
  },
  {
    name: 'inserted value',
    example: "insert into users (name, password) values ('kim', '«hunter2»') - Deadlock found",
    clues: ['insert', 'replace into'],
    find: findInsertedValues,
  },
  {
    name: 'selected value',
    example: "insert into users select 'kim' as name, '«hunter2»' as password",
    clues: ["' as "],
    needsName: true,
    find: matching(
      /(?<=(?:select|,) )'(?=(?:[^']|''){1,512}' as ["`]?(\w{1,64}))((?:[^']|''){1,512})/gi,
      isNamed,
    ),
  },
  {
    name: "statement's parameters",
    example: 'Failed query: select 1 where a = $1\nparams: «hunter2»\n    at run (db.js:1:1)',
    clues: ['params: ', '-- PARAMETERS: '],
    find: findParameters,
  },
  {
    name: 'parameters in a printed error',
    example: "{ sql: 'update users set pin = ?', parameters: «[ 'hunter2' ]» }",
    clues: splitWords('parameters params bindings bind values').flatMap(asMember),
    needsName: true,
    find: findParameterLists,
  },
  {
    name: 'input that Postgres cannot convert',
    example: 'update users set pin = $1 - invalid input syntax for type integer: "«hunter2»"',
    clues: ['invalid input ', 'is out of range'],
    find: findUnconvertedInput,
  },
  {
    name: 'key in a Postgres error',
    example: 'Key (tenant, api_token)=(7, «hunter2») already exists.',
    clues: [')=(', ') = ('],
    needsName: true,
    find: findKeyValues,
  },
  {
    name: 'row in a Postgres error',
    // Its columns have no names, so any of them may be a secret.
    example: 'Failing row contains («7, null, hunter2»).',
    clues: ['Failing row contains'],
    find: matching(/Failing row contains \(([^]*?)(?=\)\.(?:$|\n|\\n|\\?["`'](?:$|[\s,}]))|$)/g),
  },
  {
    name: 'duplicate in a MySQL error',
    example: "Duplicate entry '«hunter2»' for key 'users.users_api_token_unique'",
    clues: ['Duplicate entry'],
    // The name that an ORM makes up for an index does not say what it holds.
    find: matching(
      /Duplicate entry '(?=[^]{0,256}?' for key '([^']{1,128})')([^]*?)(?=' for key ')/g,
      ([, index = ''], names) => names.isMentionedIn(index) || /_[\da-f]{20}/.test(index),
    ),
  },
  {
    name: 'duplicate in an older MongoDB error',
    example: 'index: apiKey_1 dup key: { : "«hunter2»" }',
    clues: ['dup key: { :'],
    needsName: true,
    find: matching(
      /(?<!\S)(\S{1,128}) dup key: \{ : \\?"([^]*?)(?=\\?" \}|$)/g,
      ([, index = ''], names) => names.isMentionedIn(index),
    ),
  },
  {
    name: 'duplicate in a SQL Server error',
    example: "constraint 'UQ_api_token'. The duplicate key value is («hunter2»).",
    clues: ['duplicate key value is'],
    find: matching(
      /key value is \((?<=(?:constraint|index) '([^']{1,128})'\.[^(]{1,256}\()([^\n]{1,1024}?)(?=\)\.|$)/g,
      ([, index = ''], names) => names.isMentionedIn(index) || /_[\da-f]{16}/i.test(index),
    ),
  },
  {
    name: 'truncated value in a SQL Server error',
    example: "in table 'shop.dbo.users', column 'password'. Truncated value: '«hunter2»'.",
    clues: ['Truncated value'],
    needsName: true,
    find: matching(/column '(\w{1,64})'\. Truncated value: '([^]*?)(?='\.(?:\W|$)|$)/g, isNamed),
  },
  {
    name: 'literal in a syntax error',
    example: 'syntax error at or near "\'«hunter2»\'"',
    clues: ['near "', "near '"],
    find: matching(
      /at or near "E?'((?:(?!at or near).){1,1024}?)(?='?"(?:\s|$))|to use near '[^']{0,80}'(?! at line)([^]{1,96}?)(?=' at line)/g,
    ),
  },
  {
    name: 'Redis command',
    example: "ERR unknown command 'AUTH', with args beginning with: «'hunter2'»",
    clues: ['args beginning with'],
    find: matching(/command .(?:auth|hello|acl|config|migrate)., with args beginning with: (.*)/gi),
  },
  {
    name: 'Redis command in a printed error',
    example: "command: { name: 'auth', args: [ '«hunter2»' ] }",
    clues: asMember('args'),
    needsName: true,
    find: matching(
      /\bname\\?"?: ?\\?["'](?:auth|hello(?=[^\]]{1,64}auth))\\?["'],\s{0,32}\\?"?args\\?"?: ?\[\s{0,32}\\?["']([^]*?)(?=\\?["']\s{0,32}\]|$)/gi,
    ),
  },

  // Validators and parsers
  {
    name: 'refused value',
    example: '"password" with value "«hunter2»" fails to match the required pattern: /^\\d+$/',
    clues: [
      ...VALUE_CUES.flatMap((cue) => [`${cue} `, `${cue}: `]),
      ...BRACKET_CUES.map((cue) => `${cue}(`),
    ],
    needsName: true,
    find: findRefusedValues,
  },
  {
    name: 'refused value before its field',
    example: '`«hunter2»` is not a valid enum value for path `token`.',
    clues: ['is not a valid'],
    needsName: true,
    find: matching(
      /(?<![\w\\])(\\?["'`])(?=(?:(?!\1).){1,512}\1 is not a valid (?:[\w ]{1,32}`)?([\w.]{1,80}(?: key)?))((?:(?!\1).)+)/g,
      ([, , field = ''], names) => names.secrecyOf(field),
    ),
  },
  {
    name: 'refused value with no quotes',
    example: 'password with value «hunter2» fails to match the required pattern: /^\\d+$/',
    clues: ['with value '],
    needsName: true,
    find: matching(
      /(?<![\w.[\]-])([\w.[\]-]{1,80}) with value (?!\\{0,7}["'`])((?:(?! with value ).){1,512}?)(?= fails to match| matches the inverted)/g,
      isNamed,
    ),
  },
  {
    name: "io-ts's refused value",
    example: 'Invalid value "«hunter2»" supplied to : { user: User }/user: User/pin: number',
    clues: [' supplied to '],
    needsName: true,
    find: matching(
      /Invalid value "(?=(?:[^"\\]|\\.){1,512}" supplied to (?:(?!Invalid value ).){0,1024}\/(\w{1,64}): )((?:[^"\\]|\\.)+)/g,
      isNamed,
    ),
  },
  {
    name: 'refused credential',
    example: 'Incorrect API key provided: «hunter2»',
    clues: ['invalid ', 'incorrect ', 'unknown ', 'expired ', 'wrong '],
    needsName: true,
    find: matching(
      /\b(?:invalid|incorrect|unknown|expired|wrong) ((?:\w{1,16} )?\w{1,32}?)(?: provided:| given:)? \\?["'`]?(?=[\w.~+/=-]{0,64}\d)([\w~+/=-][\w.~+/=-]{5,}(?<!\.))/gi,
      isNamed,
    ),
  },
  {
    name: 'refused header',
    example: 'Headers.append: "«hunter2\n»" is an invalid header value.',
    clues: ['invalid header value', 'legal HTTP header value'],
    find: matching(
      /Headers\.\w{1,8}: "((?:(?!Headers\.)[^]){1,2048}?)(?=" is an invalid header value)|^(?:TypeError: )?([^]{1,2048}?)(?= is not a legal HTTP header value)/g,
    ),
  },
  {
    name: 'input in a JSON syntax error',
    // V8 quotes the input around the error, and cuts off the name that would give a secret away.
    example: 'Unexpected token \'h\', «..."ssword": hunter2}"» is not valid JSON',
    clues: ['valid JSON'],
    find: matching(/Unexpected token .{1,6}, ([^]{1,60}?)(?= is not valid JSON)/g),
  },
];

function decoded(base64: string): string {
  return Buffer.from(base64, 'base64').toString('latin1');
}
