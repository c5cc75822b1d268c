// The forms in which database clients, ORMs, validators and other libraries report a failure.
import { execFileSync, execSync } from 'node:child_process';
import { scryptSync } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { captured, inMemory } from '../support/processors.js';
import { MASK, masked, S, unmarked } from './marks.js';

const X = `«${S}»`;
const errorWith = (message, members) => Object.assign(new Error(message), members);
function thrownBy(work) {
  try {
    work();
  } catch (error) {
    return error;
  }
  throw new Error('Nothing was thrown.');
}

const MESSAGES = {
  knex: [
    `update "users" set "pin" = $1 - invalid input syntax for type integer: "«a" ${S}»"`,
    `insert into "users" ("pin") values ($1) - value "«99999999999»" is out of range for type integer`,
    `update "users" set "age" = $1 - invalid input syntax for type integer: "ten"`,
    `update \`users\` set \`password\` = '${X}' - Lock wait timeout exceeded`,
    `update "users" set "name" = 'kim', "api_key" = '«it''s ${S}»' where "id" = 7 - deadlock detected`,
    `insert into \`users\` (\`name\`, \`password\`) values ('O\\'Neil', '${X}'), ('a, b', '«x\\'${S}»') - Deadlock`,
    `insert into [users] ([name], [pin]) output inserted.[id] values (N'kim', «4821») - Timeout`,
    `insert into "users" ("dir", "password") values ('C:\\', crypt('${X}', salt)) - failed`,
    `insert into users values («1001», '«kim»', '${X}') - failed`,
    `select * from "sessions" where "token" in ('${X}', '«other1»') and "state" = 'open' - canceled`,
    `select * from users where lower(reset_token) like '«${S}%»' - canceled`,
    `select * from u where reset_token = '${X}' - invalid input syntax for type uuid: "${X}"`,
    `update users set password = "${X}" where id = 7`,
  ],
  MikroORM: [
    `update "u" set "password" = case when ("id" = 1) then '${X}' else "password" end - failed`,
    `Session not found ({ token: '${X}' })`,
    `Trying to set User.pin of type 'number' to '${X}' of type 'string'`,
  ],
  Drizzle: [
    `Failed query: insert into "users" ("name", "password") values ($1, $2)\nparams: «kim,${S}»`,
    `Failed query: update "users" set "password" = $1\nparams: «two\nlines ${S}»`,
  ],
  TypeORM: [
    `query failed: UPDATE "user" SET "password" = $1 -- PARAMETERS: «["${S}"]»`,
    `Could not find any entity of type "Session" matching: {\n    "token": "${X}"\n}`,
  ],
  Prisma: [
    `Invalid \`prisma.user.create()\` invocation:\n\n{\n  data: {\n    password: "${X}",\n+   name: String\n  }\n}\n\nArgument \`name\` is missing.`,
    `Raw query failed. Code: \`23505\`. Message: \`Key (api_token)=(${X}) already exists.\``,
    `Argument password: Got invalid value '${X}' on prisma.createOneUser.`,
  ],
  Postgres: [
    `Key (api_token)=(${X}) already exists.`,
    `Key (lower(secret::text))=(«a) b, ${S}») is not present in table "vault".`,
    `Key (token)=(${X}) conflicts with existing key (token)=(«other»).`,
    `Partition key of the failing row contains (token) = (${X}).`,
    `create role app with encrypted password '«a''${S}»' - permission denied`,
  ],
  MySQL: [
    `Duplicate entry '${X}' for key 'users.api_token'`,
    `Duplicate entry '«7-it's ${S}»' for key 'user.IDX_0123456789abcdef0123456789'`,
    `Incorrect string value: '${X}' for column 'password' at row 1`,
    `Incorrect integer value: '${X}' for column \`shop\`.\`users\`.\`pin\` at row 1`,
    `check the manual for the right syntax to use near 'valus ('«kim', '${S}')»' at line 1`,
    `CREATE USER 'app'@'%' IDENTIFIED WITH caching_sha2_password BY '${X}'`,
    `SET PASSWORD FOR 'app'@'%' = '«a''${S}»'`,
    `CREATE USER app IDENTIFIED BY '«,${S}»'`,
  ],
  Oracle: [`create user app identified by ${X} quota 10m on users`],
  'SQL Server': [
    `String or binary data would be truncated in table 'a.dbo.u', column 'api_key'. Truncated value: '«it's ${S}»'.`,
    `CREATE LOGIN app WITH PASSWORD '«:${S}»'`,
    `Server=db;Password=«@${S}»; select name from u where pin = @pin;Pwd=«${S}(1»`,
  ],
  'GraphQL and others that name the field last': [
    `"${X}" is not a valid API key, and 'gold' is not a valid plan`,
    `Variable "$input" got invalid value "${X}" at "input.password"; Int cannot represent "${X}"`,
    `Value '${X}' at 'password' failed to satisfy constraint`,
    `Invalid value "${X}" for header "X-Api-Key"`,
    `Invalid value "${X}" supplied to user/pin`,
    `Invalid value "gold" for plan, and invalid value "${X}" for password.`,
  ],
  MongoDB: [
    `E11000 duplicate key error collection: a.b index: token_1 dup key: { token: "${X}" }`,
    `E11000 duplicate key error index: a.b.$apiKey_1 dup key: { : "${X}" }`,
  ],
  Mongoose: [
    `User validation failed: password: Path \`password\` (\`${X}\`, length 10) is shorter than the minimum allowed length (20).`,
    `User validation failed: pin: Cast to Number failed for value "${X}" (type string) at path "pin"`,
    `User validation failed: secret: Path \`secret\` is invalid (${X})., age: Path \`age\` is invalid (x).`,
    `Validator failed for path \`apiKey\` with value \`${X}\``,
    `Path \`pin\` («4821») is less than minimum allowed value (10000).`,
  ],
  Joi: [
    `user.password with value «a ${S}» fails to match the required pattern: /^a$/`,
    `"user.password" with value "«a" b ${S}»" fails to match the required pattern: /^a$/`,
    `"tokens[0]" with value "${X}" fails to match the hex pattern. "maxTokens" with value "500" fails too`,
    `"password" is required. "name" with value "kim" fails to match the letters pattern`,
    `"name" with value "kim" fails to match the letters pattern. "API key" with value "${X}" matches the inverted pattern: /z/`,
    `{\n  "password" \x1b[31m[1]\x1b[0m: "${X}"\n}`,
  ],
  Yup: [
    `pin must be a \`number\` type, but the final value was: \`NaN\` (cast from the value \`«"${S}"»\`).`,
  ],
  Zod: [
    JSON.stringify(
      [
        { received: X, path: ['user', 'token'], message: `Expected 'a', received '${X}'` },
        { path: ['secrets', 0, 'value'], input: X },
        { path: ['plan'], input: 'gold' },
      ],
      null,
      2,
    ),
  ],
  Superstruct: [`At path: password -- Expected a string matching \`/a/\` but received "${X}"`],
  ArkType: [`password must be matched by ^a$ (was "${X}")`],
  'a shell': [
    `Command failed: curl -sSu kim:${X} -H 'X-Api-Key: ${X}' https://shop.example\ncurl: (22) 401`,
    `Command failed with exit code 1: /usr/bin/curl --user 'kim:«a b ${S}»' -o out`,
    `Command failed: curl -u «0123456789abcdef:» https://shop.example`,
    `Command failed: curl -H "Authorization: «Token ${S}»" https://shop.example`,
    `Command failed: mysql -h db -P 3306 -uroot -p${X} shop`,
    `Command failed: docker exec db mysqldump -p'«a ${S}»' shop | gzip -9`,
    `Command failed: docker exec db sh -c "mysql -u root -p${X} shop" --tty`,
    `Command failed: ssh host 'sh -c "curl -u kim:${X} http://a.example"'`,
    `Command failed: redis-cli -h cache AUTH kim ${X}`,
    `Command failed: sshpass -p ${X} ssh -p 2222 kim@host`,
    `Command failed: redis-cli -h cache -a ${X} ping`,
    `Command failed: docker login -u kim -p ${X} registry.example`,
    `Command failed: PGPASSWORD=${X} psql -p 5432`,
    `Command failed: keytool -list -storepass ${X}`,
    `Command failed: openssl rsa -passin «pass:${S}» -in key.pem`,
    `Command failed: smbclient //files/share -U kim%${X}`,
    `Command failed: vault write --token "«a ${S}»" --force`,
    `Command failed: kubectl create secret generic db --from-literal=url=${X}`,
    `Command failed: htpasswd -b users.txt kim ${X}`,
  ],
  'code that prints an error': [
    `{ sql: 'update users set password = ?', parameters: «[ '${S}' ]», code: 7 }`,
    `{"command":{"name":"auth","args":["${X}"]}}`,
    `{ spawnargs: [ '--user', 'kim', '--api-key', '${X}' ] }`,
    `Command failed: mysqladmin -u root password ${X}`,
  ],
  'an HTTP client': [
    `GET /login?next=https%3A%2F%2Fhooks.slack.com%2Fservices%2FT0AB%2FB0CD%2F${X}&v=2`,
    `{"url":"https:\\/\\/discord.com\\/api\\/webhooks\\/1234\\/${X}"}`,
    `<a href="/cb?v=2&amp;code=${X}">`,
    `{"url":"/blob?v=2\\u0026sig=${X}"}`,
    `--e\r\nContent-Disposition: form-data; name="user"\r\n\r\nkim\r\n--e\r\nContent-Disposition: form-data; name="password"\r\n\r\n${X}\r\n--e--`,
    `<input name="password" type="password" value="${X}"><input name="user" value="kim">`,
    `Request failed with status code 404: POST https://discord.com/api/webhooks/1234/${X}?wait=true`,
    `request to https://hooks.slack.com/services/T0AB/B0CD/${X} failed, reason: socket hang up`,
    `POST /api/webhooks/123456789012345678/«${S.repeat(7)}» HTTP/1.1`,
    `GET https://files.example/a?X-Amz-Credential=${X}&X-Amz-Signature=${X}&v=2`,
    `fatal: unable to access 'https://x-access-token:${X}@code.example/a.git/'`,
    `Invalid API Key provided: «sk_test_${S}»`,
    `Invalid API key: ${X}`,
    `${X} is not a legal HTTP header value`,
  ],
};

describe.each(Object.entries(MESSAGES))('a message from %s', (_, samples) => {
  test.each(samples)('%j', (sample) => {
    const [text, expected] = [unmarked(sample), masked(sample)];
    const { attributes } = inMemory().recordOf({
      error: new Error('It failed.', { cause: new Error(text) }),
      reason: text,
      after: { lastError: text },
      context: { text, json: JSON.stringify({ text, next: 1 }) },
    });
    const { errors, reason, changes } = attributes.audit;
    expect([attributes.text, errors[1].message, reason, changes[0].new]).toEqual(
      Array(4).fill(expected),
    );
    expect(errors[1].stack).toMatch(/\n {4}at .*library-errors/);
    expect(JSON.stringify(attributes)).not.toContain(S);
  });
});

const DUPLICATE = 'duplicate key value violates unique constraint "u_api_token_key"';
const driverError = (members) =>
  errorWith(DUPLICATE, {
    code: '23505',
    detail: `Key (api_token)=(${S}) already exists.`,
    ...members,
  });
const valibotIssue = {
  input: S,
  received: `"${S}"`,
  message: `Invalid format: Expected /a/ but received "${S}"`,
  path: [{ type: 'object', input: { password: S }, key: 'password', value: S }],
};

test.each([
  ['pg', driverError(), { detail: `Key (api_token)=(${MASK}) already exists.` }],
  [
    'postgres.js',
    driverError({ query: 'insert into u values($1)', parameters: [S], args: [S] }),
    { query: 'insert into u values($1)', parameters: MASK },
  ],
  [
    'Sequelize',
    errorWith('Validation error', {
      errors: [{ message: 'api_token must be unique', path: 'api_token', value: S }],
      parent: driverError({ sql: 'INSERT INTO u VALUES ($1)', parameters: [S] }),
      fields: { api_token: S },
    }),
    { errors: [{ message: 'api_token must be unique' }], parent: { code: '23505' } },
  ],
  [
    'TypeORM',
    errorWith(DUPLICATE, { query: 'SELECT f($1)', parameters: [S], driverError: driverError() }),
    { message: DUPLICATE },
  ],
  [
    'Drizzle',
    errorWith(`Failed query: select f($1)\nparams: ${S}`, { query: 'select f($1)', params: [S] }),
    { query: 'select f($1)', params: MASK },
  ],
  [
    'mysql2',
    errorWith(`Duplicate entry '${S}' for key 'u.second'`, {
      sql: `insert into u (name, token) values ('kim', '${S}')`,
      sqlMessage: `Duplicate entry '${S}' for key 'u.second'`,
    }),
    { message: `Duplicate entry '${MASK}' for key 'u.second'` },
  ],
  ['Kysely', errorWith('no result', { node: { where: { value: S } } }), { message: 'no result' }],
  [
    'ioredis',
    errorWith('WRONGPASS', { command: { name: 'hello', args: ['3', 'AUTH', 'kim', S] } }),
    { command: { name: 'hello', args: MASK } },
  ],
  ['node-redis', errorWith('WRONGPASS', { command: 'AUTH', args: [S] }), { command: 'AUTH' }],
  [
    'ioredis, storing a hash',
    errorWith('OOM', { command: { name: 'hset', args: ['user:7', 'name', 'kim', 'pin', S] } }),
    { command: { name: 'hset' } },
  ],
  [
    'ioredis, storing a token',
    errorWith('OOM', { command: { name: 'setex', args: ['reset_token:7', '60', S] } }),
    { command: { name: 'setex' } },
  ],
  [
    'Valibot',
    errorWith(valibotIssue.message, { issues: [valibotIssue] }),
    { message: `Invalid format: Expected /a/ but received "${MASK}"` },
  ],
  ['Valibot, not thrown', [valibotIssue], [{ path: [{ key: 'password' }] }]],
  [
    'Mongoose',
    errorWith('Invalid: Path `apiKey` is required.', {
      errors: { apiKey: errorWith('Path `apiKey` is required.', { value: S }) },
    }),
    { message: 'Invalid: Path `apiKey` is required.' },
  ],
  [
    'Yup',
    errorWith('password is too short', {
      value: { password: S },
      params: { value: S, originalValue: S, path: 'password', min: 20 },
    }),
    { params: { min: 20 } },
  ],
  [
    'Ajv',
    errorWith('validation failed', {
      errors: [{ instancePath: '/password', params: { limit: 20 }, data: S }],
    }),
    { errors: [{ params: { limit: 20 } }] },
  ],
  [
    'class-validator',
    [{ target: { password: S }, value: S, property: 'password', constraints: { min: 'Short' } }],
    [{ constraints: { min: 'Short' } }],
  ],
  ['express-validator', [{ value: S, msg: 'Invalid value', param: 'pin' }], [{ param: 'pin' }]],
  [
    'Superstruct',
    errorWith('Expected a number', { value: S, path: ['pin'], branch: [{ pin: S }, S] }),
    { path: ['pin'] },
  ],
  [
    'axios, when the server repeats the key',
    errorWith('Request failed with status code 401', {
      config: { url: '/geo', params: { key: S, zoom: 3 } },
      response: { data: `No account has ${S}` },
    }),
    { config: { params: { zoom: 3 } }, response: { data: `No account has ${MASK}` } },
  ],
  [
    'execFile',
    thrownBy(() => execFileSync('./missing/curl', ['-u', `kim:${S}`, '-v'])),
    { code: 'ENOENT', spawnargs: ['-u', `kim:${MASK}`, '-v'] },
  ],
  [
    'exec',
    thrownBy(() => execSync(`exit 3 && mysql -p${S}`, { stdio: 'pipe' })),
    { message: `Command failed: exit 3 && mysql -p${MASK}`, status: 3 },
  ],
  ['fetch', thrownBy(() => new Headers({ key: `${S}\nx` })), { name: 'TypeError' }],
])('an error from %s loses its secret and keeps its cause', (_, error, kept) => {
  const { attributes } = inMemory().recordOf({ error, context: { error } });
  expect(JSON.stringify(attributes)).not.toContain(S);
  expect(attributes.error).toMatchObject(kept);
});

test("Node's own complaint about a password of the wrong type hides it", () => {
  const { message } = captured({ error: thrownBy(() => scryptSync(81777181, 's', 8)) }).error;
  expect(message).toMatch(/^The "password" argument .* \(\[REDACTED\]\)$/);
});

test('a password that is a plain word is not hidden where that word is prose', () => {
  const message = '"password" is too common for a common user';
  for (const password of ['password', 'common'])
    expect(captured({ error: errorWith(message, { password }) }).error.message).toBe(message);
});

test('a reason that repeats the message is masked as the message is', () => {
  const error = errorWith(valibotIssue.message, { issues: [valibotIssue] });
  const { reason } = inMemory().recordOf({ error, reason: error.message }).attributes.audit;
  expect(reason).toBe(valibotIssue.message.replace(S, MASK));
});

test("an input that Postgres cannot convert is masked if another error's statement has a secret", () => {
  const message = `invalid input syntax for type integer: "${S}"`;
  const causeMessageFor = (column) => {
    const query = `insert into "users" ("${column}") values ($1)`;
    const error = errorWith(`Failed query: ${query}`, { query, cause: new Error(message) });
    return inMemory().recordOf({ error }).attributes.audit.errors[1].message;
  };
  expect(causeMessageFor('pin')).toBe(message.replace(S, MASK));
  expect(causeMessageFor('age')).toBe(message);
});

test.each([
  { cardDetails: { number: S } },
  { card_info: { number: S } },
  { source: { number: S, exp_month: 4 } },
])("a card's number is masked in %j", (context) => {
  expect(JSON.stringify(captured(context))).toBe(JSON.stringify(context).replace(S, MASK));
});
