import type { Routing } from './routing.js';

/** What an adapter fills in. It reports errors as they happen, with `Exchange.noteError`. */
export interface Framework {
  /** The framework's own request or context, which the `actor` option gets. */
  request?: object;
  /**
   * Tells `routing` the route and its parameters, even before any handler has run. Returns
   * whether there is one. Left out where there is no router to ask.
   */
  findRoute?: ((routing: Routing) => boolean) | undefined;
  /** What a body parser made of the body, if one ran. */
  parsedBody?(): unknown;
  /** Makes the answer 403. The handler gets the result. */
  deny(): unknown;
}
