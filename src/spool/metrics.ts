import type { BatchObservableCallback, MeterProvider } from '@opentelemetry/api';
import { meterProvider } from '../sdk/globals.js';

export type Readings = Record<keyof typeof INSTRUMENTS, number>;

const INSTRUMENTS = {
  written: ['records.written', '{record}', 'Records written to the spool'],
  delivered: ['records.delivered', '{record}', 'Records that the receiver accepted'],
  missed: [
    'records.missed',
    '{record}',
    'Records that could not be spooled, or that a partial success rejected',
  ],
  setAside: ['records.set_aside', '{record}', 'Records set aside after repeated refusals'],
  backlogBytes: ['backlog.size', 'By', 'Spooled bytes that this process has yet to deliver'],
  oldestSeconds: ['backlog.oldest_age', 's', 'Age of the oldest record that is not yet delivered'],
} as const;

/** Publishes a spool's figures through the global meter provider. Logging pays nothing for them. */
export class SpoolMetrics {
  readonly #directory: string;
  readonly #read: () => Readings;
  #provider: MeterProvider | undefined;

  constructor(directory: string, read: () => Readings) {
    this.#directory = directory;
    this.#read = read;
  }

  /** To be called again and again, since the SDK usually starts after the exporter is made. */
  register(): void {
    const provider = meterProvider();
    if (provider === this.#provider) return;
    this.#provider = provider;
    const meter = provider.getMeter('otel-audit');
    const instruments = Object.entries(INSTRUMENTS).map(([reading, [name, unit, description]]) => {
      const create = name.startsWith('records.')
        ? 'createObservableCounter'
        : 'createObservableGauge';
      return {
        reading: reading as keyof Readings,
        instrument: meter[create](`otel_audit.${name}`, { unit, description }),
      };
    });
    const observe: BatchObservableCallback = (result) => {
      const readings = this.#read();
      for (const { reading, instrument } of instruments) {
        result.observe(instrument, readings[reading], { 'otel_audit.spool': this.#directory });
      }
    };
    meter.addBatchObservableCallback(
      observe,
      instruments.map(({ instrument }) => instrument),
    );
  }
}
