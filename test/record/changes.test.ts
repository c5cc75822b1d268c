import { Readable } from 'node:stream';
import { transformSync } from 'esbuild';
import ts from 'typescript';
import { describe, expect, test, vi } from 'vitest';
import { captured, EVENT, inMemory } from '../support/processors.js';

const changesOf = (event, options?) => inMemory(options).recordOf(event).attributes.audit.changes;

test('a creation has only new values, and a deletion only old ones', () => {
  const job = { name: 'nightly', size: { cpu: 2 } };
  expect(changesOf({ before: null, after: job })).toEqual([
    { path: 'name', new: 'nightly' },
    { path: 'size.cpu', new: '2' },
  ]);
  expect(changesOf({ before: job })).toEqual([
    { path: 'name', old: 'nightly' },
    { path: 'size.cpu', old: '2' },
  ]);
});

test('an update lists what differs, as text', () => {
  const before = { same: [1], tags: ['a'], at: new Date(0), gone: true, shape: { a: 1 }, n: 1 };
  const after = {
    same: [1],
    tags: ['a', 'b'],
    at: new Date(1000),
    added: null,
    shape: 'flat',
    n: '1',
  };
  expect(changesOf({ before, after })).toEqual([
    { path: 'tags', old: '["a"]', new: '["a","b"]' },
    { path: 'at', old: '1970-01-01T00:00:00.000Z', new: '1970-01-01T00:00:01.000Z' },
    { path: 'gone', old: 'true' },
    { path: 'shape', old: '{"a":1}', new: 'flat' },
    { path: 'n', old: '1', new: '1' },
    { path: 'added', new: 'null' },
  ]);
  expect(changesOf({ before, after: before })).toBeUndefined();
  expect(changesOf({ before: 'draft', after: 'sent' })).toEqual([
    { path: '', old: 'draft', new: 'sent' },
  ]);
});

test('a changed secret or personal field shows without its values', () => {
  const user = (n) => ({
    password: `p${n}`,
    apiKey: 'same',
    email: `${n}@shop.example`,
    personalInfo: { city: `c${n}` },
    dsn: `pg://u:s${n}@h`,
    keys: [{ secret: `k${n}` }],
  });
  const hidden = (path, text) => ({ path, old: text, new: text });
  expect(
    changesOf({ before: user(1), after: user(2) }, { redact: { personalKeys: ['email'] } }),
  ).toEqual([
    hidden('password', '[REDACTED]'),
    hidden('email', 'redacted'),
    hidden('personalInfo.city', 'redacted'),
    hidden('dsn', 'pg://u:[REDACTED]@h'),
    hidden('keys', '[{"secret":"[REDACTED]"}]'),
  ]);
});

test('one change in a large entity is found, and too many are cut and marked', () => {
  const entity = (value) =>
    Object.fromEntries(Array.from({ length: 5000 }, (_, i) => [`f${i}`, value(i)]));
  expect(changesOf({ before: entity(() => 0), after: entity((i) => Number(i === 4999)) })).toEqual([
    { path: 'f4999', old: '0', new: '1' },
  ]);
  const { audit } = inMemory().recordOf({ after: entity(() => 0) }).attributes;
  expect(audit.truncated).toBe(true);
  expect(audit.changes.length).toBeGreaterThan(100);
});

test('a change far down a long list is shown, and a value that was only cut is no change', () => {
  const members = Array.from({ length: 2000 }, (_, i) => `member-${i}`);
  expect(
    changesOf({ before: { members }, after: { members: members.toSpliced(1900, 0, 'new') } }),
  ).toEqual([{ path: 'members[1900:]', old: '[]', new: '["new"]' }]);
  const blob = 'word '.repeat(400_000);
  expect(changesOf({ before: { name: 'a', blob }, after: { name: 'longer', blob } })).toEqual([
    { path: 'name', old: 'a', new: 'longer' },
  ]);
});

test("a changed secret in a long command's arguments stays masked", () => {
  const files = Array.from({ length: 400 }, (_, i) => `file-${i}`);
  const command = (secret) => ({ args: ['backup', '--password', secret, ...files] });
  const changes = changesOf({ before: command('hunter-one'), after: command('hunter-two') });
  expect(changes).toMatchObject([{ path: 'args', new: expect.stringContaining('[REDACTED]') }]);
  expect(JSON.stringify(changes)).not.toContain('hunter');
});

describe('private fields', () => {
  class Plan {
    #tier;
    constructor(tier) {
      this.#tier = tier;
    }
    get tier() {
      return this.#tier;
    }
  }
  const upgrade = (make) => changesOf({ before: make('free'), after: make('paid') });
  const changeAt = (path) => ({ path, old: 'free', new: 'paid' });

  test('are compared through their getters, at any depth and in subclasses', () => {
    class Account extends Plan {
      id = 7;
    }
    expect(upgrade((tier) => new Plan(tier))).toEqual([changeAt('tier')]);
    expect(upgrade((tier) => ({ account: new Account(tier) }))).toEqual([changeAt('account.tier')]);
  });

  test('are copied at the start, and masked by name', () => {
    class User {
      #password = 'one';
      get password() {
        return this.#password;
      }
      reset() {
        this.#password = 'two';
      }
    }
    const { audit, nodes } = inMemory();
    const user = new User();
    const operation = audit.start({ ...EVENT, before: user });
    user.reset();
    operation.succeed({ after: user });
    expect(nodes()[1].changes).toEqual([
      { path: 'password', old: '[REDACTED]', new: '[REDACTED]' },
    ]);
  });

  /** A class from source text, which no test tool rewrites. `acted` hears of any side effect. */
  const classWith = (getter, acted?) =>
    new Function(
      'acted',
      `return class {
        #tier; #props; #db = { load: acted }; #reads = 0; #cache;
        constructor(tier) { this.#tier = tier; this.#props = { tier }; this.id = 1; }
        get lazy() { acted(); }
        get #lazy() { acted(); }
        get tier() { ${getter} }
      }`,
    )(acted);

  test.each([
    'return this.#props.tier',
    'if (!this.#tier) return "none"; const tier = this.#tier; return tier;',
    'return this.#tier.split("").map((letter) => letter.toLowerCase()).join("");',
    '/* The plan. */ return this.#tier ?? null; // Never empty.\n',
    'return this.#tier.slice(0).toLowerCase();',
    'return `${this.#tier.trim()}${[].join(", ")}`;',
    'return this.#tier.slice(Math.min(this.#reads, 0));',
    'return this.#reads >= 0 ? structuredClone(this.#props)["tier"] : undefined;',
  ])('are read by %j', (getter) => {
    const Entity = classWith(getter);
    expect(upgrade((tier) => new Entity(tier))).toEqual([changeAt('tier')]);
  });

  test.each([
    'return this.#db.load(this.#tier);',
    'return this.#db.load?.() ?? this.#tier;',
    'return this.#db.load`${this.#tier}`;',
    'return `${this.#tier} and ${acted()}`;',
    'return `${this.#tier}${`${acted()}`}`;',
    'return (this.#cache ??= this.#tier);',
    'return this.#tier + this.#reads++;',
    'return this.lazy ?? this.#tier;',
    'return this.#lazy ?? this.#tier;',
    'return [this.#tier].map(acted)[0];',
    'return [this.#tier].map((tier) => acted(tier))[0];',
    'if (!this.#cache) this.#cache = this.#tier; return this.#cache;',
    'acted(); return this.#tier;',
    'return "//" + acted() + this.#tier;',
    'return this.#tier + "/*" + acted() + "*/";',
  ])('are not read by %j, which may act', (getter) => {
    const acted = vi.fn();
    const Entity = classWith(getter, acted);
    const { recordOf, errors } = inMemory();
    const { audit } = recordOf({
      before: new Entity('free'),
      after: new Entity('paid'),
    }).attributes;
    expect(audit.changes).toBeUndefined();
    expect(acted).not.toHaveBeenCalled();
    expect(errors).toMatchObject([
      { code: 'INVALID_EVENT', message: expect.stringMatching(/private fields.*toJSON/) },
    ]);
  });

  test('are not reported if all were read, nor in values that give their own account', () => {
    const { recordOf, errors } = inMemory();
    const entity = () => ({
      plan: new Plan('free'),
      others: [new Map(), new Set(), new URL('https://shop.example'), new Date(0), /a/],
      more: [Buffer.from('a'), new Headers(), new Error('a'), new Readable(), Promise.resolve()],
    });
    recordOf({ before: entity(), after: entity() });
    expect(errors).toEqual([]);
  });

  test('are reported once for a class while other changes are found, and always if none is', () => {
    const { recordOf, errors } = inMemory();
    const Lazy = classWith('return this.#db.load();');
    const update = (id) =>
      recordOf({ before: new Lazy('free'), after: Object.assign(new Lazy('paid'), { id }) });
    expect(update(2).attributes.audit.changes).toEqual([{ path: 'id', old: '1', new: '2' }]);
    update(3);
    expect(errors).toHaveLength(1);
    update(1);
    expect(errors).toHaveLength(2);
  });

  test('are reported, with their class, if they are kept under a symbol', () => {
    const TIER = Symbol('tier');
    class Account {
      constructor(tier) {
        this[TIER] = tier;
      }
      get tier() {
        return this[TIER];
      }
    }
    const { recordOf, errors } = inMemory();
    recordOf({ before: new Account('free'), after: new Account('paid') });
    expect(errors).toMatchObject([{ message: expect.stringContaining('fields of Account') }]);
  });

  test('are read if toString() leaves them out, and otherwise that text is compared', () => {
    class Named extends Plan {
      toString() {
        return 'a plan';
      }
    }
    class Printed extends Plan {
      toString() {
        return this.tier;
      }
    }
    expect(upgrade((tier) => new Named(tier))).toEqual([changeAt('tier')]);
    expect(upgrade((tier) => ({ plan: new Printed(tier) }))).toEqual([changeAt('plan')]);
  });

  test('are read while Istanbul measures coverage', () => {
    const Entity = classWith('cov_1a().f[0]++; cov_1a().s[2]++; return this.#tier;');
    vi.stubGlobal('cov_1a', () => ({ f: [0], s: [0, 0, 0] }));
    expect(upgrade((tier) => new Entity(tier))).toEqual([changeAt('tier')]);
    vi.unstubAllGlobals();
  });

  test.each([
    ['esbuild', (code) => transformSync(code, { target: 'es2020' }).code],
    ['TypeScript', (code) => ts.transpile(code, { target: ts.ScriptTarget.ES2020 })],
  ])('are read after %s has compiled them away', (_, compile) => {
    const code = compile(
      'class Plan { #tier; constructor(t) { this.#tier = t; } get tier() { return this.#tier; } }',
    );
    const Compiled = new Function(`${code}; return Plan;`)();
    expect(code).not.toContain('this.#tier');
    expect(upgrade((tier) => new Compiled(tier))).toEqual([changeAt('tier')]);
  });

  test('stay unread in a stream, in a class with toJSON, and in context', () => {
    class Upload extends Readable {
      #tier = 'free';
      get tier() {
        return this.#tier;
      }
    }
    class Listed extends Plan {
      toJSON = () => ({ id: 7 });
    }
    expect(changesOf({ after: { file: new Upload(), plan: new Listed('free') } })).toEqual([
      { path: 'file', new: '[Upload]' },
      { path: 'plan.id', new: '7' },
    ]);
    expect(captured({ plan: new Plan('free') })).toEqual({ plan: '[Plan]' });
  });
});
