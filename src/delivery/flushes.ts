import { after, cancel, type Timer } from '../io/timers.js';

/** The lines that one flush waits for. */
export interface AwaitedLines<Line> {
  covers(line: Line): boolean;
  isSettled(): boolean;
}

/** Those who wait for lines to be settled. Their deadlines are what keeps the process alive. */
export class Flushes<Line> {
  readonly #waiting = new Map<
    AwaitedLines<Line>,
    { timer: Timer; patient: boolean; end(): void }
  >();

  get isAnyWaiting(): boolean {
    return this.#waiting.size > 0;
  }

  /** Says whether all was settled in time. With `patient`, progress starts the time anew. */
  wait(awaited: AwaitedLines<Line>, millis: number, patient: boolean): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (): void => {
        cancel(timer);
        this.#waiting.delete(awaited);
        resolve(awaited.isSettled());
      };
      const timer = after(millis, end).ref();
      this.#waiting.set(awaited, { timer, patient, end });
    });
  }

  noteProgress(settled: readonly Line[]): void {
    for (const [{ covers }, { timer, patient }] of this.#waiting)
      if (patient && settled.some(covers)) timer.refresh();
  }

  endSettled(): void {
    for (const [awaited, { end }] of this.#waiting) if (awaited.isSettled()) end();
  }

  endAll(): void {
    for (const { end } of this.#waiting.values()) end();
  }
}
