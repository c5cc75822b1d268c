import { after, cancel, inBackground, nextTurn } from '../io/timers.js';

/** Repeats a step in the background while there is work. Its rests keep no process alive. */
export class Loop {
  isRunning = false;
  readonly #hasWork: () => boolean;
  readonly #step: () => Promise<number>;
  #isWoken = false;
  #endRest: (() => void) | undefined;

  /** `step` resolves with the milliseconds to rest, and never rejects. */
  constructor(hasWork: () => boolean, step: () => Promise<number>) {
    this.#hasWork = hasWork;
    this.#step = step;
  }

  /** Another step follows at once. */
  wake(): void {
    this.#isWoken = true;
    this.#endRest?.();
    if (!this.isRunning && this.#hasWork()) inBackground(() => void this.#run());
  }

  async #run(): Promise<void> {
    this.isRunning = true;
    while (this.#hasWork()) {
      // One step then serves all the reasons that arise in this turn.
      await nextTurn();
      this.#isWoken = false;
      const restMillis = await this.#step();
      if (this.#isWoken || !this.#hasWork()) continue;
      await new Promise<void>((resolve) => {
        const timer = after(restMillis, resolve);
        this.#endRest = () => (cancel(timer), resolve());
      });
    }
    this.isRunning = false;
  }
}
