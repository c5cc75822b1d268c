import { randomUUID } from 'node:crypto';
import { diag, ROOT_CONTEXT } from '@opentelemetry/api';
import {
  defaultResource,
  detectResources,
  envDetector,
  type Resource,
} from '@opentelemetry/resources';
import type { Policy } from '../record/policy.js';
import { type StampedResource, stampResource } from '../record/resource.js';
import { loggerProviders } from '../sdk/globals.js';
import type { SdkResource } from '../sdk/types.js';

/** The resource for a processor's records: the option, else the provider's, else the environment's. */
export class ResourceSource {
  readonly #policy: Policy;
  readonly #instanceId = randomUUID();
  readonly #asked = new WeakSet<object>();
  #source: Resource | undefined;
  #current: StampedResource | undefined;

  constructor(policy: Policy, resource: SdkResource | undefined) {
    this.#policy = policy;
    if (resource) this.offer(resource);
  }

  /** The first resource offered is the one used. */
  offer(resource: SdkResource): void {
    if (this.#source) return;
    this.#source = resource as Resource;
    this.#current = undefined;
  }

  /** Never waits: attributes that a detector finds late are on later records. */
  current(): StampedResource {
    if (!this.#source) this.#askProviders();
    return (this.#current ??= this.#read(
      this.#source ?? defaultResource().merge(detectResources({ detectors: [envDetector] })),
    ));
  }

  /** A provider shows its resource only on a record, so each global one is sent a single line. */
  #askProviders(): void {
    for (const provider of loggerProviders()) {
      if (this.#source || this.#asked.has(provider)) continue;
      this.#asked.add(provider);
      try {
        // With no severity and no trace, the SDK's filters let it through.
        provider
          .getLogger('otel-audit')
          .emit({ body: 'audit logging started', context: ROOT_CONTEXT });
      } catch (error) {
        diag.warn('otel-audit: another log record processor threw', error);
      }
    }
  }

  #read(source: Resource): StampedResource {
    const raw = rawAttributes(source);
    const settled = (): StampedResource => {
      // The identity comes first, so that no limit can cut it. For the rest, the first value wins.
      const attributes: Record<string, unknown> = {
        'service.name': undefined,
        'service.version': undefined,
        'service.instance.id': undefined,
      };
      for (const [key, value] of raw) if (!isPending(value)) attributes[key] ??= value ?? undefined;
      attributes['service.name'] ??= defaultResource().attributes['service.name'];
      attributes['service.version'] ??= 'unknown';
      attributes['service.instance.id'] ??= this.#instanceId;
      return stampResource(attributes, this.#policy, source.schemaUrl);
    };
    for (const pair of raw) {
      if (!isPending(pair[1])) continue;
      pair[1].then(
        (value) => {
          pair[1] = value;
          if (value != null && source === this.#source) this.#current = settled();
        },
        () => {}, // The SDK reports a detector that fails.
      );
    }
    // SDK 1.x keeps no list: its late attributes all come at once.
    if (!source.getRawAttributes && source.asyncAttributesPending) {
      source.waitForAsyncAttributes?.().then(
        () => (this.#current = undefined),
        () => {},
      );
    }
    return settled();
  }
}

/**
 * The raw list, because `attributes` complains while a detector is pending, and
 * `waitForAsyncAttributes` lets one that never settles hold back all the others.
 */
function rawAttributes(source: Resource): [string, unknown][] {
  const pairs = source.getRawAttributes?.() ?? Object.entries(source.attributes);
  return pairs.map(([key, value]) => [key, value]);
}

function isPending(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}
