import { AsyncLocalStorage } from 'node:async_hooks';

// All slots share one storage, because Node.js 20 keeps each storage that was ever used, and
// visits them all at every `await`.
const storage = new AsyncLocalStorage<ReadonlyMap<symbol, unknown>>();
let liveSlots = 0;
// Not at shutdown: an event that is logged after it must still name its actor.
const collected = new FinalizationRegistry(() => --liveSlots === 0 && storage.disable());

/** A value that follows a call across its awaits, and costs nothing once its owner is gone. */
export class AsyncSlot<Value> {
  /** Stands for the slot in the storage, so that a long-lived context does not keep it alive. */
  readonly #key = Symbol();
  #isUsed = false;

  getStore(): Value | undefined {
    return storage.getStore()?.get(this.#key) as Value | undefined;
  }

  run<Result>(value: Value | undefined, fn: () => Result): Result {
    if (!this.#isUsed) {
      this.#isUsed = true;
      liveSlots++;
      collected.register(this, undefined);
    }
    return storage.run(new Map(storage.getStore()).set(this.#key, value), fn);
  }
}
