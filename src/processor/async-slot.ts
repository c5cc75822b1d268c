import { AsyncLocalStorage } from 'node:async_hooks';

/** A list of the slots that have a value in some context. Usually there is just one. */
interface Binding {
  readonly key: symbol;
  readonly value: unknown;
  readonly others: Binding | undefined;
}

// All slots share one storage, because Node.js 20 keeps each storage that was ever used, and
// visits them all at every `await`.
const storage = new AsyncLocalStorage<Binding>();
let liveSlots = 0;
// Not at shutdown: an event that is logged after it must still name its actor.
const collected = new FinalizationRegistry(() => --liveSlots === 0 && storage.disable());

/** A value that follows a call across its awaits, and costs nothing once its owner is gone. */
export class AsyncSlot<Value> {
  /** Stands for the slot in the storage, so that a long-lived context does not keep it alive. */
  readonly #key = Symbol();
  #isUsed = false;

  getStore(): Value | undefined {
    let binding = storage.getStore();
    while (binding && binding.key !== this.#key) binding = binding.others;
    return binding?.value as Value | undefined;
  }

  run<Result>(value: Value, fn: () => Result): Result {
    if (!this.#isUsed) {
      this.#isUsed = true;
      liveSlots++;
      collected.register(this, undefined);
    }
    const key = this.#key;
    return storage.run({ key, value, others: without(key, storage.getStore()) }, fn);
  }
}

/** A slot's former value must go, or a job that starts the next would keep all before it alive. */
function without(key: symbol, list: Binding | undefined): Binding | undefined {
  if (!list || list.key === key) return list?.others;
  return { ...list, others: without(key, list.others) };
}
