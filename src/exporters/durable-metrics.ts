/** The metrics of a durable exporter. */
export const INSTRUMENTS = {
  written: ['counter', 'records.written', '{record}', 'Records written to the spool'],
  delivered: ['counter', 'records.delivered', '{record}', 'Records that the receiver accepted'],
  missed: [
    'counter',
    'records.missed',
    '{record}',
    'Records that could not be spooled, or that a partial success rejected',
  ],
  setAside: [
    'counter',
    'records.set_aside',
    '{record}',
    'Records set aside after repeated refusals',
  ],
  backlogBytes: [
    'gauge',
    'backlog.size',
    'By',
    'Spooled bytes that this process has yet to deliver',
  ],
  oldestSeconds: [
    'gauge',
    'backlog.oldest_age',
    's',
    'Age of the oldest record that is not yet delivered',
  ],
} as const;

export type Figure = keyof typeof INSTRUMENTS;
