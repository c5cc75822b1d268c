import type { CheckedEvent } from '../record/event.js';
import type { AsyncSlot } from './async-slot.js';
import { type Inheritance, levelInside } from './inheritance.js';

/**
 * What the events of one request inherit, with all that its middleware has put around its handlers.
 * The request holds it, because a pool's callback runs in the async context of some other request.
 */
export class RequestContext implements Inheritance {
  readonly parent: Inheritance | undefined;
  readonly request = this;
  /** From then on, an event that finds this request in its async context is marked. */
  hasEnded = false;
  /** This level, or the last `withContext` inside it that led to a handler. */
  innermost: Inheritance = this;
  /** Knows the actor, the tenant and the correlation of the request. */
  readonly #source: { readonly fields: CheckedEvent };
  readonly #slot: AsyncSlot<Inheritance>;
  #next: unknown;

  constructor(slot: AsyncSlot<Inheritance>, source: { readonly fields: CheckedEvent }) {
    this.#slot = slot;
    this.#source = source;
    const outer = slot.getStore();
    // A reused socket can carry an earlier request's context, whose actor is not this one's.
    this.parent = requestIn(outer) ? undefined : outer;
  }

  get fields(): CheckedEvent {
    return this.#source.fields;
  }

  /** Runs `fn` so that what it logs belongs to this request. */
  enter<Result>(fn: () => Result): Result {
    return requestIn(this.#slot.getStore()) === this ? fn() : this.#slot.run(this.innermost, fn);
  }

  /** As `enter`, for each middleware or handler. `next` is the function by which it goes on. */
  enterHandler<Result>(handler: () => Result, next?: unknown): Result {
    const level = this.#slot.getStore();
    // Any other level is one that a pool happened to call back in, perhaps another request's.
    if (level && isWithin(level, this.innermost)) this.innermost = level;
    // But `withContext(…, next)` is meant for this request, whichever context it was called in.
    else if (level?.callback && level.callback === this.#next)
      this.innermost = levelInside(this.innermost, level.fields);
    this.#next = next;
    return level === this.innermost ? handler() : this.#slot.run(this.innermost, handler);
  }
}

/** The request that a level lies in. */
export function requestIn(level: Inheritance | undefined): RequestContext | undefined {
  // Not by `instanceof`: `import` and `require` each load their own copy of the class.
  while (level && (level.request as unknown) !== level) level = level.parent;
  return level as RequestContext | undefined;
}

function isWithin(inner: Inheritance | undefined, outer: Inheritance): boolean {
  while (inner && inner !== outer) inner = inner.parent;
  return inner !== undefined;
}
