import type { PostgresPool } from './table.js';

type Listener = (error: unknown) => void;

/** What the pool of `pg` has besides. */
interface PgPool extends PostgresPool {
  options?: { allowExitOnIdle?: boolean };
  on?(event: 'error', listener: Listener): unknown;
}

const listenersByPool = new WeakMap<PgPool, Set<Listener>>();

/**
 * A relay's polling leaves an idle connection in the pool. In `pg`, that would hold the process, and
 * end it when the database restarts. Returns the function that stops the calls of `onError`. The
 * guard itself stays, since the connection does.
 */
export function guardIdleConnections(pool: PgPool, onError: Listener): () => void {
  const listeners = listenersByPool.get(pool) ?? new Set();
  if (!listenersByPool.has(pool)) {
    listenersByPool.set(pool, listeners);
    if (pool.options?.allowExitOnIdle === false) pool.options.allowExitOnIdle = true;
    pool.on?.('error', (error) => listeners.forEach((listener) => listener(error)));
  }
  listeners.add(onError);
  return () => listeners.delete(onError);
}
