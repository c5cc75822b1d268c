import { generateKeyPairSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { resourceFromAttributes } from '@opentelemetry/resources';
import axios from 'axios';
import fc from 'fast-check';
import { DurableAuditExporter, FileAuditExporter } from 'otel-audit';
import { describe, expect, test } from 'vitest';
import { tempDirectory, testReceiver } from '../support/harness.js';
import {
  captured,
  EVENT,
  inMemory,
  processorWith,
  spoolFiles,
  spoolText,
} from '../support/processors.js';
import { MASK, masked, S, unmarked } from './marks.js';

const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const JWT = `${part({ alg: 'HS256' })}.${part({ sub: 'u1' })}.${S}`;
const PEM = generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' });
const SECRET_NAMES =
  `AUTHORIZATION X-Api-KEY apikey Set-Cookie Password newPassword password_confirmation passwordHash PGPASSWORD
  http.request.header.authorization Proxy-Authorization client_secret accessToken refresh_token token secrets privateKey
  AWS_SECRET_ACCESS_KEY DB_PASS pass otp cvv credentials tokens user[password] secretValue password2 REDIS_PASS API_KEY_STAGING sshKey secrets.db credentials.key
  SAMLResponse SAMLAssertion SAMLRESPONSE OTPCode DBPass userPIN newPin PINCode JWTToken APIKeys cardNo CARD_NO ccNumber cc-num CVV2
  PassWord pass_phrase currentPass verificationCode oneTimeCode totpSeed licenseKey x-functions-key
  user2FACode pinNumber securityAnswer securityCode seedPhrase client-key-data privateKeyJwk APP_LICENSE_KEY apiKey.value secrets.apiKey.id`.split(
    /\s+/,
  );

describe('names', () => {
  test.each(SECRET_NAMES)('%s is masked', (name) => {
    expect(captured({ users: [{}, { creds: { [name]: S } }] }).users[1].creds).toEqual({
      [name]: MASK,
    });
  });

  test.each(
    `author authority authorized secretary secretName tokenType tokenCount tokenizer passwordChangedAt passwordPolicy passport passenger
    compass bypass boardingPass key keyId publicKey monkey cookieConsent nextPageToken sessionId shipping spin discard`.split(
      /\s+/,
    ),
  )('%s is kept', (name) => {
    expect(captured({ [name]: 'plain' })).toEqual({ [name]: 'plain' });
  });

  test('hide lists, maps and numbers too, but not flags and counts', () => {
    expect(
      captured({
        'Set-Cookie': [S],
        secrets: { a: S },
        pin: 1234,
        hasPassword: true,
        maxTokens: 50,
        token: [S],
      }),
    ).toEqual({
      'Set-Cookie': MASK,
      secrets: MASK,
      pin: MASK,
      hasPassword: true,
      maxTokens: 50,
      token: [MASK],
    });
  });

  test("hide OAuth's code, and no other", () => {
    const [error, exchange] = [{ code: 'ENOENT' }, { grant_type: 'authorization_code', code: S }];
    expect(captured({ error, exchange })).toEqual({ error, exchange: { ...exchange, code: MASK } });
  });

  test('keep a section, and mask the secret inside it', () => {
    const sections = {
      authorization: { authorized: false, subject: 'job-4' },
      token: { requestedProfile: 'deploy', matches: [{ claim: 'branch', value: 'main' }] },
    };
    expect(captured(sections)).toEqual(sections);
    expect(captured({ token: { value: S, kind: 'opaque' } })).toEqual({
      token: { value: MASK, kind: 'opaque' },
    });
  });

  test('are found beside their values too', () => {
    const context = {
      env: [
        { name: 'DB_PASSWORD', value: S },
        { name: 'MODE', value: 'fast' },
      ],
      rawHeaders: ['Cookie', S, 'Accept', 'text/csv'],
      argv: ['--api-key', S, '--verbose'],
      map: new Map([['secret', S]]),
      changed: ['password', 'email'],
      entries: [['x-api-key', S]],
      patch: [
        { path: '/password', value: S },
        { Name: 'SECRET', Value: S },
      ],
    };
    const text = JSON.stringify(captured(context));
    expect(text).not.toContain(S);
    expect(text).toMatch(/fast.*text\/csv.*--verbose.*"password","email"/);
  });

  test('can be added', () => {
    const context = { taxId: S, customer_tax_id: S, note: `TAX_ID=${S} filed`, syntaxId: 'kept' };
    expect(captured(context, { redact: { keys: ['taxId'] } })).toEqual({
      taxId: MASK,
      customer_tax_id: MASK,
      note: `TAX_ID=${MASK} filed`,
      syntaxId: 'kept',
    });
  });
});

describe('a map with secrets and evidence', () => {
  const hidden = (value) => JSON.parse(JSON.stringify(value).replaceAll(S, MASK));

  test.each([
    { card: { number: S, brand: 'visa' }, cards: [{ no: S }], savedCard: { num: S } },
    { api: { key: S }, recovery: { codes: S }, SAML: { response: S }, tax: { id: S } },
    { apiKey: { id: 'k1', name: 'ci', value: S, other: S }, 'signingKey.id': 7 },
    { apiKey: { id: 'k1', apiKey: S }, credentials: { accessKey: { Name: 'ci', blob: S } } },
    { permissions: { secrets: 'write', apiKeys: ['read', 'list'], token: 'none', password: S } },
    { scopes: [{ secrets: 'read' }], 'role.permissions.secrets': 'admin', 'permissions.jwt': S },
    { argv: ['mysql', `-p${S}`], login: ['docker', 'login', '-p', S] },
  ])('%j keeps the evidence', (value) => {
    const options = { redact: { keys: ['taxId'] } };
    expect(captured({ value }, options).value).toEqual(hidden(value));
  });

  test.each([
    ...[
      'password',
      'cookie',
      'cookies',
      'secret',
      'secrets',
      'apiKeys',
      'accessToken',
      'vaultKey',
    ].map((name) => ({ [name]: { id: S, name: S } })),
    { apiKey: [{ id: S }] },
    { apiKey: { [S]: true } },
    { apiKey: { id: { deep: S }, name: [S], owner: { id: S } } },
    { apiKey: { id: `sk_live_${S}` } },
    { secrets: { apiKey: { id: S } }, tokens: { apiKey: { id: S } } },
    { 'apiKey.id.more': S, 'tokens.apiKey.id': S, 'vaultKey.id': S },
    { name: 'apiKey', value: { id: S } },
    { permissions: { secrets: ['read', S], password: { read: S } } },
    { card: '4111 1111 1111 1111', cards: ['4111111111111111'], myCard: 4111111111111111 },
  ])('%j keeps no secret', (value) => {
    const text = JSON.stringify(captured({ value }, { redact: { keys: ['vaultKey'] } }));
    expect(text).not.toMatch(/zq81|4111/);
  });

  test('keeps a permission nowhere else', () => {
    const value = {
      password: 'admin',
      roles: { secrets: 'admin' },
      permissions: { vaultKey: 'admin', db: { password: 'admin' } },
      'secrets.permissions.token': 'admin',
      text: '{"permissions":{"vaultKey":"admin"},"password":"admin"}',
    };
    const options = { redact: { keys: ['vaultKey'] } };
    expect(JSON.stringify(captured(value, options))).not.toContain('admin');
  });

  test('shows which key and which permission changed', () => {
    const state = (n, permissions) => ({
      apiKey: { id: `k${n}`, value: S + n },
      permissions,
      card: { number: S + n },
      vault: { kind: 'Secret', data: { url: S + n } },
    });
    const { changes } = inMemory().recordOf({
      before: state(1, { secrets: 'read', password: 'read' }),
      after: state(2, { secrets: 'write', password: S, tokens: 'read' }),
    }).attributes.audit;
    expect(changes).toEqual([
      { path: 'apiKey.id', old: 'k1', new: 'k2' },
      { path: 'apiKey.value', old: MASK, new: MASK },
      { path: 'permissions.secrets', old: 'read', new: 'write' },
      { path: 'permissions.password', old: 'read', new: MASK },
      { path: 'permissions.tokens', new: 'read' },
      { path: 'card.number', old: MASK, new: MASK },
      { path: 'vault.data', old: MASK, new: MASK },
    ]);
  });
});

describe('text', () => {
  test.each([
    [
      `cannot reach mysql://app:${S}@db.invalid/shop now`,
      `cannot reach mysql://app:${MASK}@db.invalid/shop now`,
    ],
    [`redis://:p@${S}#x@cache.invalid`, `redis://:${MASK}@cache.invalid`],
    [`amqp://bus:a/${S}@mq.invalid`, `amqp://bus:${MASK}@mq.invalid`],
    [`got ${JWT} from peer`, `got ${MASK} from peer`],
    [`key\n${PEM}end`, `key\n${MASK}\nend`],
    [
      `{"user":"kim","password":"a \\"${S}\\" b","n":1}`,
      `{"user":"kim","password":"${MASK}","n":1}`,
    ],
    [
      `{"pin":1234,"secrets":{"a":["}","${S}"]},"n":1}`,
      `{"pin":"${MASK}","secrets":"${MASK}","n":1}`,
    ],
    [
      JSON.stringify(JSON.stringify({ password: `"${S}`, n: 1 })),
      JSON.stringify(JSON.stringify({ password: MASK, n: 1 })),
    ],
    [`{ apiKey: '${S}', n: 1 }`, `{ apiKey: '${MASK}', n: 1 }`],
    [
      `GET / HTTP/1.1\r\nCookie: a=1; sid=${S}\r\nHost: x`,
      `GET / HTTP/1.1\r\nCookie: ${MASK}\r\nHost: x`,
    ],
    [`sent Bearer ${S} twice`, `sent Bearer ${MASK} twice`],
    [`sent Basic ${btoa(`kim:${S}`)}`, `sent Basic ${MASK}`],
    [`/cb?code=${S}&page=2&access_token=${S}`, `/cb?code=${MASK}&page=2&access_token=${MASK}`],
    [`Server=db;Password=${S};Port=1`, `Server=db;Password=${MASK};Port=1`],
    [`dump --password ${S} --all`, `dump --password ${MASK} --all`],
    [`token: ${S}`, `token: ${MASK}`],
    ['password: swordfish', `password: ${MASK}`],
    ['X-Api-Key: swordfish', `X-Api-Key: ${MASK}`],
    [`ALTER ROLE app WITH PASSWORD '${S}'`, `ALTER ROLE app WITH PASSWORD '${MASK}'`],
    [`<user>kim</user><password>${S}</password>`, `<user>kim</user><password>${MASK}</password>`],
    [`app:${S}@tcp(db)/shop`, `app:${MASK}@tcp(db)/shop`],
    [`code=${S}&grant_type=authorization_code`, `code=${MASK}&grant_type=authorization_code`],
    [`/cb%3Faccess_token%3D${S}%26a%3D1`, `/cb%3Faccess_token%3D${MASK}%26a%3D1`],
    [
      `Unexpected token 'z', ..."assword": ${S}}" is not valid JSON`,
      `Unexpected token 'z', ${MASK} is not valid JSON`,
    ],
  ])('%j is masked', (text, expected) => {
    expect(captured({ text }).text).toBe(expected);
  });

  test.each([
    'paid with «4111-1111-1111-1111» and «3782 822463 10005».',
    'paid with «5555 5555 5555 4444» 12/31',
    `job-«ghp_${S}» and job-«${JWT}»`,
    'Card «4111111111111111» was declined',
    'a=1&n=«4111+1111+1111+1111»&b=2',
    '{"note":"call back\\n«4111 1111 1111 1111»"}',
    '{"pan":"«4111111111111111»","paymentCard":"«6011111111111117»"}',
    '«2223003122003222» (Mastercard)',
    '«4111111111111111» is not a valid credit card number',
    `{"cards":[{"brand":"visa","number":"«${S}»"}]}`,
    `env:\n- name: DB_PASSWORD\n  value: «${S}»\n- name: MODE\n  value: fast`,
    `{"permissions":{"password":"«${S}»"},"db":{"secret":"«read»"}}`,
    `key «${Buffer.from(PEM).toString('base64')}» end`,
    `key «${encodeURIComponent(PEM.trim())}» end`,
  ])('%j is masked', (sample) => {
    expect(captured({ text: unmarked(sample) }).text).toBe(masked(sample));
  });

  test.each([
    ['rsa', { modulusLength: 1024 }, ['pkcs1', 'pkcs8']],
    ['ec', { namedCurve: 'P-256' }, ['sec1', 'pkcs8']],
    ['ec', { namedCurve: 'P-384' }, ['sec1', 'pkcs8']],
    ['ed25519', {}, ['pkcs8']],
  ])(
    'a private %s key is masked in every form, and its public key in none',
    (kind, options, types) => {
      const { privateKey, publicKey } = generateKeyPairSync(kind, options);
      for (const type of types) {
        expect(captured({ der: privateKey.export({ type, format: 'der' }) }).der).toBe(
          `base64:${MASK}`,
        );
      }
      const jwk = privateKey.export({ format: 'jwk' });
      const text = JSON.stringify(captured({ jwk, text: JSON.stringify(jwk) }));
      for (const name of ['d', 'p', 'q', 'dp', 'dq', 'qi'])
        expect(text).not.toContain(jwk[name] ?? S);
      const shown = {
        jwk: publicKey.export({ format: 'jwk' }),
        der: publicKey.export({ type: 'spki', format: 'der' }).toString('base64'),
      };
      expect(captured(shown)).toEqual(shown);
    },
  );

  test('holds no data of a Kubernetes Secret, also in its own annotation', () => {
    const secret = { data: { url: S }, kind: 'Secret', metadata: { name: 'db' } };
    const applied = captured({ applied: JSON.stringify(secret) }).applied;
    expect(JSON.parse(applied)).toEqual({ ...secret, data: MASK });
  });

  test('is masked before it is cut, wherever the cut falls', () => {
    const { recordOf } = inMemory({ limits: { maxBytes: 16_384 } });
    const room = recordOf({ context: { text: 'a '.repeat(20_000) } }).attributes.text.length;
    for (let lead = room - 80; lead < room + 10; lead++) {
      const text = `${' '.repeat(lead)}pg://u:${S.repeat(3)}@db.invalid ${'z'.repeat(20_000)}`;
      expect(recordOf({ context: { text } }).attributes.text).not.toContain('zq');
    }
  });

  test('that is built to be slow to search is still handled', () => {
    const units = [
      'eyJ',
      '-eyJ',
      'a://',
      '://a:',
      'password=[',
      'token: ',
      '"token":"\\',
      '-----BEGIN ',
      'bearer ',
      '?code=',
      '--pass',
      '\\',
      '@://:',
      'cookie:cookie: true ',
      ':token:[',
      'a:token:',
      '<password>',
      'a:b',
      '%26token%3D',
    ];
    for (const unit of units)
      expect(captured({ text: `${unit.repeat(200_000)}@` }).text.length).toBeLessThan(128 * 1024);
  });
});

test('no secret reaches the spool, a file or the receiver', async () => {
  const [receiver, directory, logs] = [await testReceiver(), tempDirectory(), tempDirectory()];
  const exporters = [
    new DurableAuditExporter({ directory, exporter: new OTLPLogExporter({ url: receiver.url }) }),
    new FileAuditExporter({ directory: logs }),
  ];
  const { audit, processor } = processorWith(exporters, {
    resource: resourceFromAttributes({ 'process.command_args': ['node', `--db-password=${S}`] }),
  });
  audit.log({
    ...EVENT,
    entityName: JWT,
    correlation: { token: S },
    error: new Error(`pg://u:${S}@h`),
    after: { password: S },
    context: { [JWT]: 1, 'X-Api-KEY': S },
    password: S,
  });
  const spooled = spoolText(directory);
  await processor.forceFlush();
  for (const text of [
    spooled,
    readFileSync(spoolFiles(logs, '.log')[0], 'utf8'),
    JSON.stringify(receiver.records),
  ]) {
    expect(text).toContain(MASK);
    expect(text).not.toContain(S);
  }
});

test("an axios error keeps its status and message, and not its request's token", async () => {
  const server = await testReceiver(() => 403);
  const cause = await axios
    .post(server.url, { password: S }, { headers: { Authorization: `Bearer ${S}` }, proxy: false })
    .catch((error) => error);
  const error = new Error('upstream said no', { cause });
  expect(cause.request._header).toContain(S);
  const { attributes } = inMemory().recordOf({
    error,
    context: { error, raw: cause.request._header },
  });
  expect(JSON.stringify(attributes)).not.toContain(S);
  expect(attributes.error.cause).toMatchObject({ status: 403, message: cause.message });
  expect(attributes.audit.errors.map(({ message }) => message)).toEqual([
    'upstream said no',
    cause.message,
  ]);
});

test('an action that is a plain name is never masked, and token counts are kept', () => {
  const { attributes } = inMemory().recordOf({
    action: 'password:forgot',
    context: { tokens: { input: 5, id: S } },
  });
  expect(attributes).toMatchObject({
    audit: { action: 'password:forgot' },
    tokens: { input: 5, id: MASK },
  });
});

test('an actor id is never redacted', () => {
  const { recordOf } = inMemory({ redact: { keys: ['actorUID'], personalKeys: ['actorUID'] } });
  for (const actorUID of ['kim@shop.example', 'token:ci-42']) {
    expect(recordOf({ actor: { actorUID } }).attributes.audit.actor).toEqual({ actorUID });
  }
});

test('a secret stays hidden under any wrapping', () => {
  const { recordOf } = inMemory({ limits: { maxDepth: 4 } });
  const wrappers = [
    (v) => [v],
    (v) => ({ a: v }),
    (v) => new Map([['m', v]]),
    (v) => new Set([v]),
    (v) => ({ toJSON: () => v }),
    (v) => new Error('e', { cause: v }),
    (v) => ({ ['k'.repeat(200)]: v }),
  ];
  fc.assert(
    fc.property(
      fc.constantFrom(...SECRET_NAMES),
      fc.nat(2),
      fc.array(fc.constantFrom(...wrappers), { maxLength: 8 }),
      fc.constantFrom('context', 'before', 'after', 'error'),
      (name, encodings, wraps, field) => {
        let value = { [name]: S };
        for (let i = 0; i < encodings; i++) value = JSON.stringify(value);
        const wrapped = wraps.reduce((inner, wrap) => wrap(inner), value);
        expect(JSON.stringify(recordOf({ [field]: { wrapped } }).attributes)).not.toContain(S);
      },
    ),
    { seed: 33, numRuns: 1000 },
  );
});

describe('personal data', () => {
  const context = {
    personalInfo: { name: 'Kim', groups: ['a', 'b'], claims: { x: 1 }, password: S },
    to: { workEmail: 'kim@shop.example' },
  };

  test('keeps its keys and loses its values', () => {
    expect(captured(context, { redact: { personalKeys: ['email'] } })).toEqual({
      personalInfo: {
        name: 'redacted',
        groups: ['redacted 2 values'],
        claims: { redacted: 'redacted 1 keys' },
        password: 'redacted',
      },
      to: { workEmail: 'redacted' },
    });
  });

  test('is kept on request, but secrets are not', () => {
    expect(
      captured(context, { personalInfo: 'keep', redact: { personalKeys: ['email'] } }),
    ).toEqual({ ...context, personalInfo: { ...context.personalInfo, password: MASK } });
  });
});
