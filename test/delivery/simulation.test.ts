// The policy alone, on a fake clock, against a receiver that misbehaves at random.
import { expect, test } from 'vitest';
import { Policy } from '../../src/delivery/policy.js';

const [SECOND, MINUTE, HOUR] = [1000, 60_000, 3_600_000];
const KINDS = ['refused', 'too large', 'unavailable', 'busy'];
/** What a 429 comes to. */
const BUSY = { kind: 'unavailable', retryAfterMillis: 100 };
const seeds = (count) => Array.from({ length: count }, (_, index) => index + 1);

function randomOf(seed) {
  let state = (seed * 2_654_435_761) % 2_147_483_647;
  const random = () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
  const below = (most) => Math.floor(random() * most);
  return { random, below, oneOf: (list) => list[below(list.length)] };
}

/**
 * Runs until the fake clock reaches `until`. A line is there to be read from its time `at`.
 * `refuses(lines, bytes, now)` gives the kind of refusal, or nothing. `retryNow` holds lines that
 * are set aside already, and are all asked for.
 */
function simulate({ lines, refuses, seed, until, latency = () => 5, isUrgent = false, retryNow }) {
  Math.random = randomOf(seed).random; // The jitter. Each test file has a process of its own.
  const [requests, setAside] = [[], new Set(retryNow)];
  let [now, unread, inFlight] = [0, [...lines], []];
  const written = () =>
    (unread = unread.filter((line) => !line.acceptedAt)).filter(({ at = 0 }) => at <= now);
  const store = {
    read(bytes) {
      const read = written().filter(({ size }) => (bytes -= size) + size > 0);
      unread = unread.slice(read.length);
      return read;
    },
    sample(position) {
      const all = written();
      return all[Math.min(Math.floor(position * all.length), all.length - 1)];
    },
    *readSetAside() {
      for (const line of Array.from(setAside)) if (setAside.delete(line)) yield line;
    },
    isolate: (line) => ((line.wasMoved = true), line),
    setAside: (line) => ((line.wasSetAside = true), setAside.add(line), true),
  };
  const policy = new Policy(store, Infinity, retryNow ? 'now' : 'hourly');

  for (let steps = 0; now < until; steps++) {
    if (steps > 200_000) throw new Error(`Seed ${seed} does not end`);
    const next = policy.next(now, isUrgent);
    if (typeof next === 'number') {
      const answerAt = Math.min(...inFlight.map(({ endsAt }) => endsAt));
      now = Math.min(next, answerAt, unread.find(({ at }) => at > now)?.at ?? Infinity);
    } else {
      let bytes = 0;
      const fit = next.lines.filter(
        ({ size }, index) => (bytes += size) <= policy.maxBytes || index === 0,
      );
      policy.sent(next, fit.length);
      bytes = fit.reduce((sum, { size }) => sum + size, 0);
      const request = {
        attempt: next,
        bytes,
        at: now,
        endsAt: now + latency(),
        kind: refuses(fit, bytes, now),
      };
      requests.push(request);
      request.beside = inFlight.push(request);
    }
    for (const { attempt, bytes, at, kind } of inFlight.filter(({ endsAt }) => endsAt <= now)) {
      if (!kind) for (const line of attempt.lines) line.acceptedAt ??= now;
      const answer = kind
        ? { accepted: false, ...(kind === 'busy' ? BUSY : { kind, retryAfterMillis: 0 }) }
        : { accepted: true, rejected: 0 };
      policy.answered(attempt, { answer, bytes, sentAt: at, now });
    }
    inFlight = inFlight.filter(({ endsAt }) => endsAt > now);
  }
  return { requests, setAside };
}

const linesOf = (count, more = () => ({})) =>
  Array.from({ length: count }, (_, index) => ({ size: 1500, ...more(index) }));
const kindOfBad = (lines) => lines.find(({ bad }) => bad)?.bad;

test.each(seeds(40))(
  'seed %i: each record ends accepted or set aside, after a bounded number of requests',
  (seed) => {
    const { random, below, oneOf } = randomOf(seed);
    const [badShare, runLength, sizeLimit] = [
      oneOf([0, 0.01, 0.3]),
      oneOf([1, 1, 40]),
      oneOf([Infinity, 100_000, 20_000]),
    ];
    let [at, bad] = [0, undefined];
    const lines = linesOf(50 + below(600), (index) => {
      if (index % runLength === 0) bad = random() < badShare ? oneOf(KINDS) : undefined;
      if (random() < 0.02) at += below(30 * SECOND);
      return { at, size: random() < 0.01 ? 30_000 : 500 + below(2000), bad };
    });
    lines.push({ at, size: 500 }); // With no sound record at all, no verdict is possible.
    const moods = Array.from({ length: 20 }, () => ({
      kind: oneOf(KINDS),
      share: oneOf([0, 0, 0.3, 0.7, 1, 1]),
    }));
    const refuses = (sent, bytes, now) => {
      const mood = moods[Math.floor(now / (15 * SECOND))];
      if (random() < mood?.share) return mood.kind;
      return bytes > sizeLimit ? 'too large' : kindOfBad(sent);
    };
    const latency = () => 1 + below(oneOf([10, 10, 200, 3000]));
    const { requests, setAside } = simulate({
      lines,
      refuses,
      seed,
      latency,
      until: 4.5 * HOUR,
      isUrgent: seed % 2 === 0,
    });

    const never = lines.filter((line) => line.bad || line.size > sizeLimit);
    expect(lines.filter((line) => !line.acceptedAt)).toEqual(never);
    expect(never.filter((line) => !line.wasSetAside)).toEqual([]);
    expect(setAside.size).toBeLessThanOrEqual(never.length);
    expect(requests.length).toBeLessThan(400 + 2 * lines.length + 45 * never.length);
    expect(Math.max(...requests.map(({ beside }) => beside))).toBeLessThanOrEqual(30);
    // In the end only what is set aside is tried, once an hour. Two rounds may reach into one hour.
    const lastHour = requests.filter((request) => request.at > 3.5 * HOUR);
    expect(lastHour.length).toBeLessThanOrEqual(2 * never.length);
  },
);

test.each(KINDS)(
  'an outage (%s) gets few requests, moves nothing and ends with all accepted',
  (kind) => {
    const lines = linesOf(3000, (index) => ({ at: index * 100 }));
    const refuses = (_lines, _bytes, now) =>
      now > 10 * SECOND && now < 10 * MINUTE ? kind : undefined;
    const { requests } = simulate({ lines, refuses, seed: 1, until: 11 * MINUTE });
    const refused = requests.filter((request) => request.kind);
    expect(refused.filter(({ at }) => at < 18 * SECOND).length).toBeLessThan(30);
    expect(refused.length).toBeLessThan(100);
    expect(lines.filter((line) => line.wasMoved || !line.acceptedAt)).toEqual([]);
  },
);

test.each(['refused', 'unavailable'])(
  'when most requests fail at random (%s), all arrives and nothing is set aside',
  (kind) => {
    for (const seed of seeds(40)) {
      const [lines, { random }] = [linesOf(2000), randomOf(seed + 1000)];
      simulate({
        lines,
        refuses: () => (random() < 0.7 ? kind : undefined),
        seed,
        until: MINUTE,
        isUrgent: true,
      });
      expect([seed, lines.filter((line) => !line.acceptedAt || line.wasSetAside).length]).toEqual([
        seed,
        0,
      ]);
    }
  },
);

test('a trickle to a receiver that fails 70% of requests has nothing set aside', () => {
  for (const seed of seeds(10)) {
    const [lines, { random }] = [
      linesOf(1500, (index) => ({ at: index * 20 })),
      randomOf(seed + 99),
    ];
    const refuses = () => (random() < 0.7 ? 'refused' : undefined);
    simulate({ lines, refuses, seed, until: 3 * MINUTE, isUrgent: true });
    const late = lines.filter((line) => !line.acceptedAt || line.wasSetAside);
    expect([seed, late.length]).toEqual([seed, 0]);
  }
});

test.each([
  ['busy', 100],
  ['busy', 500],
  ['busy', 2000],
  ['unavailable', 100],
  ['unavailable', 500],
  ['unavailable', 2000],
])('a receiver that is %s for %i ms after each request still gets large batches', (kind, gap) => {
  const lines = linesOf(10_000);
  let freeAt = 0;
  const refuses = (_lines, _bytes, now) => (now < freeAt ? kind : void (freeAt = now + gap));
  const { requests } = simulate({ lines, refuses, seed: 1, until: 10 * MINUTE });
  expect(lines.filter((line) => !line.acceptedAt || line.wasSetAside)).toHaveLength(0);
  // Thirty full batches would hold them all.
  expect(requests.filter((request) => !request.kind).length).toBeLessThan(120);
});

test('when nine requests in ten fail at random, batches are not shredded into single records', () => {
  for (const seed of seeds(20)) {
    const [lines, { random }] = [linesOf(2000), randomOf(seed + 1000)];
    const refuses = () => (random() < 0.9 ? 'refused' : undefined);
    simulate({ lines, refuses, seed, until: 5 * MINUTE, isUrgent: true });
    expect([seed, lines.filter((line) => !line.acceptedAt).length]).toEqual([seed, 0]);
  }
});

test.each([
  [100, 0],
  [20, 0],
  [1, 1],
])(
  '%i sound records between runs of 100 bad ones arrive within seconds, after %i accepted',
  (sound, before) => {
    const lines = linesOf(5 * (100 + sound) + 100, (index) => ({
      at: SECOND,
      bad: index % (100 + sound) < 100 ? 'refused' : undefined,
    }));
    simulate({ lines: [...linesOf(before), ...lines], refuses: kindOfBad, seed: 1, until: MINUTE });
    const times = lines.filter(({ bad }) => !bad).map(({ acceptedAt }) => acceptedAt);
    expect(Math.max(...times)).toBeLessThan(15 * SECOND);
    expect(lines.filter((line) => line.bad && !line.wasSetAside)).toEqual([]);
  },
);

test.each([1480, 1520])(
  'single sound records of %i bytes between runs of 100 bad ones arrive within seconds of a start',
  (size) => {
    const lines = linesOf(605, (index) => (index % 101 < 100 ? { bad: 'refused' } : { size }));
    simulate({ lines, refuses: kindOfBad, seed: 1, until: MINUTE });
    const times = lines.filter(({ bad }) => !bad).map(({ acceptedAt }) => acceptedAt);
    expect(Math.max(...times)).toBeLessThan(10 * SECOND);
  },
);

test.each([
  [1490, 'refused'],
  [1510, 'unavailable'],
])('one sound record of %i bytes among 5,000 bad ones (%s) is found at once', (size, bad) => {
  const lines = linesOf(5000, (index) => (index === 3210 ? { size } : { bad }));
  const { requests } = simulate({ lines, refuses: kindOfBad, seed: 1, until: SECOND });
  expect(requests.findIndex(({ kind }) => !kind)).toBeOneOf([3, 4, 5, 6]);
});

test.each([
  ['one of them is larger still', (index) => (index === 5 ? 2000 : 600 + (index % 50))],
  ['they are of two other sizes', (index) => (index % 2 ? 600 : 1200)],
])('sound records between runs of bad ones are found by their size, though %s', (_, sizeOfBad) => {
  const lines = linesOf(1009, (index) =>
    index % 101 < 100 ? { bad: 'refused', size: sizeOfBad(index) } : { size: 900 },
  );
  const { requests } = simulate({ lines, refuses: kindOfBad, seed: 1, until: 3 * SECOND });
  expect(requests.findIndex(({ kind }) => !kind)).toBeOneOf([4, 5, 6, 7, 8]);
});

test('a doubted record arrives soon after a long outage, if the receiver then takes it', () => {
  const lines = linesOf(100, (index) => ({ bad: index === 50 ? 'unavailable' : undefined }));
  const refuses = (sent, _bytes, now) =>
    now < 4 * SECOND ? kindOfBad(sent) : now < 50 * MINUTE ? 'refused' : undefined;
  simulate({ lines, refuses, seed: 1, until: 2 * HOUR });
  expect(lines[50].acceptedAt).toBeLessThan(50.5 * MINUTE);
});

test.each([
  ['a trickle to a distant receiver', 1500, 300],
  ['a flood', 300_000, 100],
  ['a trickle to a slow receiver', 1500, 1500],
])('%s does not keep a refused record from being judged', (_, size, millis) => {
  const lines = linesOf(3000, (index) => ({ at: index * 20, size }));
  lines[5].bad = 'refused';
  simulate({ lines, refuses: kindOfBad, latency: () => millis, seed: 1, until: 50 * SECOND });
  expect(lines[5].wasSetAside).toBe(true);
});

test('many requests that fail together start the back-off at its first step', () => {
  const lines = linesOf(3000, () => ({ size: 50_000 }));
  const refuses = (_lines, _bytes, now) => (now >= 600 && now < 700 ? 'unavailable' : undefined);
  const { requests } = simulate({ lines, refuses, latency: () => 100, seed: 1, until: MINUTE });
  expect(requests.filter(({ kind }) => kind)).toHaveLength(30);
  expect(requests.find(({ at }) => at >= 700).at).toBeLessThan(800);
});

test('a few sound records deep inside a backlog of bad ones are found', () => {
  const lines = linesOf(2000, (index) => ({
    bad: index >= 1200 && index < 1210 ? undefined : 'refused',
  }));
  simulate({ lines, refuses: kindOfBad, seed: 1, until: HOUR });
  expect(lines.filter(({ acceptedAt }) => acceptedAt)).toHaveLength(10);
});

test('a record that was set aside arrives within an hour of the receiver changing its mind', () => {
  const lines = linesOf(10, (index) => ({ bad: index === 3 ? 'refused' : undefined }));
  const refuses = (sent, _bytes, now) => (now < 5.2 * HOUR ? kindOfBad(sent) : undefined);
  const { requests } = simulate({ lines, refuses, seed: 1, until: 6.2 * HOUR });
  expect(lines[3]).toMatchObject({ wasSetAside: true, acceptedAt: expect.any(Number) });
  expect(requests.filter(({ at }) => at > MINUTE)).toHaveLength(6);
});

test('when all that is set aside is asked for, only an unavailable receiver causes a wait', () => {
  const retryNow = linesOf(500, (index) => ({ bad: index % 50 ? 'refused' : 'unavailable' }));
  const { requests } = simulate({
    lines: [],
    retryNow,
    refuses: kindOfBad,
    seed: 1,
    until: HOUR,
    isUrgent: true,
  });
  const waitedAfter = requests.filter(({ endsAt }, index) => requests[index + 1]?.at > endsAt);
  expect(requests).toHaveLength(500);
  expect(waitedAfter.map(({ kind }) => kind)).toEqual(Array(10).fill('unavailable'));
});

test('a receiver that serves one request at a time, slowly, is not sent more than it can answer in time', () => {
  let [freeAt, sentAt] = [0, 0];
  const refuses = (_lines, _bytes, now) => void (sentAt = now);
  const latency = () => (freeAt = Math.max(freeAt, sentAt) + 600) - sentAt;
  const { requests } = simulate({
    lines: linesOf(2000, () => ({ size: 50_000 })),
    refuses,
    latency,
    seed: 1,
    until: 5 * MINUTE,
  });
  expect(requests).toHaveLength(200);
  expect(Math.max(...requests.map(({ at, endsAt }) => endsAt - at))).toBeLessThan(5 * SECOND);
});
