import { AuditError, type Report } from '../errors.js';
import { type CheckedEvent, checkEvent } from '../record/event.js';

/** The application's `actor` callback, for one request. */
export class ActorOption {
  readonly #callback: (request: never) => unknown;
  readonly #report: Report;
  #isAsking = false;
  /** The last answer that named someone, for a request that logs its user out. */
  #lastKnown: CheckedEvent | undefined;

  constructor(callback: (request: never) => unknown, report: Report) {
    this.#callback = callback;
    this.#report = report;
  }

  /** Never throws. Asked `early`, the callback may well fail for want of a user. */
  ask(request: object | undefined, { early = false } = {}): CheckedEvent | undefined {
    if (!request || this.#isAsking) return undefined;
    // The callback, or `onError` after it, may log, which asks for the actor again.
    this.#isAsking = true;
    try {
      const known = checkEvent({ actor: this.#callback(request as never) }, { complete: false });
      if (known.actor?.actorUID !== undefined) this.#lastKnown = known;
      return this.#lastKnown ?? known;
    } catch (error) {
      if (early || this.#lastKnown) return this.#lastKnown;
      const remedy = 'The record is written without it. Make it safe for requests with no user.';
      this.#report(new AuditError('CALLBACK_FAILED', 'Option "actor" threw', remedy, error));
      return undefined;
    } finally {
      this.#isAsking = false;
    }
  }
}
