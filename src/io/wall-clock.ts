/** Milliseconds since 1970. Taken now, so that a test's fake `Date` does not reach file times. */
export const wallMillis: () => number = Date.now;
