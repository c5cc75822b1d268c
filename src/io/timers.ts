// The timers and the clock of background work. A test's fake timers must not reach them, or
// `commit()` and `shutdown()` would wait for a clock that nobody advances.
import { AsyncLocalStorage } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';

export type Timer = NodeJS.Timeout;

// From the module, since Jest and Vitest replace the globals; and now, since node:test replaces both.
const real = { ...timers };

/** Runs `work` outside the caller's async context, so that it inherits no actor and no span. */
export const inBackground: <Result>(work: () => Result) => Result = AsyncLocalStorage.snapshot();

/** Milliseconds on a clock that never goes back. */
export const monotonicMillis: () => number = performance.now.bind(performance);

/** Calls `work` once, in the background. Only `ref()` makes the timer keep the process alive. */
export function after(millis: number, work: () => void): Timer {
  return inBackground(() => real.setTimeout(work, millis).unref());
}

/** As `after`, again and again. */
export function every(millis: number, work: () => void): Timer {
  return inBackground(() => real.setInterval(work, millis).unref());
}

export function cancel(timer: Timer | undefined): void {
  real.clearTimeout(timer);
}

/** Keeps the process alive meanwhile. */
export function sleep(millis: number): Promise<void> {
  return new Promise((resolve) => after(millis, resolve).ref());
}

/** Resolves once pending I/O has had its turn. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => real.setImmediate(resolve));
}
