// Evidence that looks somewhat like a secret, and must come through as it is.
import { expect, test } from 'vitest';
import { captured, inMemory } from '../support/processors.js';

const TEXTS = {
  ids: [
    '0b7e6f0a-4111-4111-8111-111111111111',
    '01JB8ZQ4N6W2X9T3V5Y7R0M1KC',
    'cus_Q1w2E3r4T5y6U7 pi_3Nk2x8LkdIwHu7ix pk_live_0123456789abcdef',
    'commit 9fceb02d0ae598e95dc970b74767f19372d61af8',
    'task-0123456789abcdef0123456789abcdef01 sk-learn-pipeline-for-2024-quarterly-reports',
    'npm_config_registry npm_package_devDependencies_typescript_eslint',
    'arn:aws:secretsmanager:eu-north-1:1:secret:billing',
    'projects/p1/secret:db',
    'AKIAEXAMPLEEXAMPLE00',
    'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIEXAMPLE kim@laptop',
    '-----BEGIN PUBLIC KEY-----\nMCowBQYDK2VwAyEAEXAMPLE\n-----END PUBLIC KEY-----',
  ],
  numbers: [
    'order 4111111111111111 shipped',
    '4111111111111111',
    'order 1234-5678-9012-3452',
    'card 4111 1111 1111 1112',
    'card 9111111111111110',
    'discarded 4111111111111111 at 1797830828470',
    'card ending 1111, charged at 1797830828470',
    'ORD-4111-1111-1111-1111',
    'parcel 9400 4111 1111 1111 1111 00',
    'DE89 4111 1111 1111 1111 00',
    '+1 415 555 0100',
  ],
  addresses: [
    'https://shop.example:8443/u/kim@shop.example',
    'https://shop.example?to=kim@shop.example',
    'https://shop.example:8443?to=kim@shop.example',
    'https://shop.example/orders/20418?page=2&sort=-date&zipcode=0150#top',
    'https://shop.example/api/tokens/0b7e6f0a-4111-4111-8111-111111111111',
    'https://shop.example/webhooks/1234/deliveries',
    'https://shop.example/reset-password/confirm',
    'https://discord.com/channels/1234/5678',
    'http://auth:8080/health',
    'ssh://git@code.example/repo',
  ],
  prose: [
    'The bearer of this note asked for a password reset',
    'Basic authentication is off; bearer authentication failed',
    'basic plan2024',
    'invalid token: expired',
    'authorization: denied for this role',
    'Could not reset password: user not found',
    'tokens=120 secretary=kim exit code=3',
    'The password policy was "strict" and is now "lax"',
    'API key "ci-deploy" was revoked',
    'secret "db-credentials" not found',
    'Password reset failed, status was "locked"',
    'invalid token signature',
    'login failed - password expired',
    'Sort key: created_at',
  ],
  permissions: [
    'secrets:read api-keys:manage token:refresh',
    '{"permissions":{"issues":"read","secrets":"write"}}',
  ],
  statements: [
    "select id, password_hash from users where email = 'kim@shop.example'",
    "insert into orders (id, note) values (20418, 'leave at the door')",
    "insert into orders values (20418, 'book')",
    'insert into "users" ("name", "password") values ($1, $2)',
    'update `users` set `password` = ?, `token` = NULL where `id` = 7',
    'update users set password = crypt($1, password), token = :token where id = 7',
    'select * from "a" join "b" on "a"."token" = "b"."token" where a.secret = b.secret',
    "update usage set tokens = 1200 where token_type = 'bearer'",
    "delete from tokens where owner = 'kim'",
  ],
  errors: [
    'password authentication failed for user "app"',
    "Access denied for user 'app'@'10.0.0.7' (using password: YES)",
    'Key (email)=(kim@shop.example) already exists.',
    "Duplicate entry 'kim@shop.example' for key 'users.email'",
    'syntax error at or near "form"',
    '"password" length must be at least 12 characters long',
    '"zip" with value "01x" fails to match the required pattern: /^\\d+$/',
    'User validation failed: password: Path `password` is required.',
    'password: String must contain at least 8 character(s)',
    'Unique constraint failed on the fields: (`api_token`)',
    'Unexpected token, expected "," but got "}"',
    'Error: no\n    at check (/app/password.js:12:5)\n    at Auth.token (node:internal/auth:7:1)',
  ],
  commands: [
    'mkdir -p /srv/app && ssh -p 2222 kim@host',
    'docker run -u 1000:1000 -p 8080:80 --name mysql mysql:8',
    'mysql -u root -p shop',
    'psql -p 5432 -U app',
    'curl -u kim https://shop.example:8443/a',
    'docker login -u kim --password-stdin registry.example',
    'deploy --no-auth staging --token-file /run/token',
  ],
  json: [
    '{"token":{"kind":"opaque"},"hasPassword":true}',
    '{"user":{"name":"kim","number":7},"items":[{"name":"mode","value":"fast"}]}',
    '{"kind":"ConfigMap","data":{"mode":"fast"},"secretName":"db"}',
  ],
};

test.each(Object.entries(TEXTS).flatMap(([kind, texts]) => texts.map((text) => [kind, text])))(
  '%s: %j',
  (_, text) => {
    const { attributes } = inMemory().recordOf({ error: new Error(text), context: { text } });
    expect([attributes.text, attributes.audit.errors[0].message]).toEqual([text, text]);
  },
);

test.each([
  { name: 'migrate', args: ['up', '--to', '12'] },
  { name: 'hello', args: ['world'] },
  { command: 'auth', args: ['login'] },
  { text: '{"hint":"Your password ","id":7}' },
  { order: { number: '4111111111111111' }, orderNo: 20418, accNumber: '12' },
  { card: { brand: 'visa', last4: '1111' }, cards: ['red', 'green'], cc: 'kim@shop.example' },
  { user: { name: 'kim', key: 'u1' }, api: { version: 2 }, project: { key: 'OPS' } },
  { sql: 'select * from orders where id = $1', params: [20418] },
  { query: 'forgot my password', params: { page: 2 } },
  { command: { name: 'get', args: ['user:7'] }, job: { name: 'deploy', args: ['-p', '80'] } },
  { argv: ['docker', 'run', '-u', '1000:1000', '-p', '80:80'] },
  { kind: 'ConfigMap', data: { mode: 'fast' } },
  { path: ['plan'], input: 'gold', message: 'Expected "free" but received "gold"' },
  { permissions: { auth: { login: 'sso' }, tokens: 5, issues: 'triage' } },
  { mapPin: 'Oslo', OAuth: 'google', oauthProvider: 'google', publicKey: 'AAAA' },
])('%j', (value) => {
  expect(captured({ value }).value).toEqual(value);
});
