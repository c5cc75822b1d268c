export { PostgresOutbox, type PostgresOutboxOptions } from './outbox.js';
export type { PostgresClient, PostgresPool } from './table.js';
