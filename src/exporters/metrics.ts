import type { Attributes, BatchObservableCallback, MeterProvider } from '@opentelemetry/api';
import { meterProvider } from '../sdk/globals.js';

/** Its name gets the prefix `otel_audit.`. */
export type Instrument = readonly [
  kind: 'counter' | 'gauge',
  name: string,
  unit: string,
  description: string,
];

/** Publishes figures through the global meter provider. They are read only when it collects. */
export class Metrics<Figure extends string> {
  readonly #instruments: Record<Figure, Instrument>;
  readonly #attributes: Attributes;
  readonly #read: () => Record<Figure, number>;
  #provider: MeterProvider | undefined;
  #remove: (() => void) | undefined;
  #isStopped = false;

  constructor(
    instruments: Record<Figure, Instrument>,
    attributes: Attributes,
    read: () => Record<Figure, number>,
  ) {
    this.#instruments = instruments;
    this.#attributes = attributes;
    this.#read = read;
  }

  /** To be called again and again, since the SDK may start later. */
  register(): void {
    const provider = meterProvider();
    if (provider === this.#provider || this.#isStopped) return;
    this.#remove?.();
    this.#provider = provider;
    const meter = provider.getMeter('otel-audit');
    const figures = Object.keys(this.#instruments) as Figure[];
    const observables = figures.map((figure) => {
      const [kind, name, unit, description] = this.#instruments[figure];
      const create = kind === 'counter' ? 'createObservableCounter' : 'createObservableGauge';
      return meter[create](`otel_audit.${name}`, { unit, description });
    });
    const observe: BatchObservableCallback = (result) => {
      const readings = this.#read();
      for (const [index, observable] of observables.entries())
        result.observe(observable, readings[figures[index] as Figure], this.#attributes);
    };
    meter.addBatchObservableCallback(observe, observables);
    this.#remove = () => meter.removeBatchObservableCallback(observe, observables);
  }

  /** For good. The provider keeps nothing of its owner afterwards. */
  stop(): void {
    this.#isStopped = true;
    this.#remove?.();
  }
}
