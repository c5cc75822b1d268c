import type { SpanContext } from '@opentelemetry/api';
import { defaultResource, detectResources, envDetector } from '@opentelemetry/resources';
import { AuditError, type Report } from '../errors.js';
import type { AuditExporter } from '../exporters/audit-exporter.js';
import type { AuditLogRecordProcessorOptions } from './options.js';
import { Snapshot } from '../record/changes.js';
import { Policy } from '../record/policy.js';
import type { StampedResource } from '../record/resource.js';
import { type Entry, stamp } from '../record/stamp.js';
import type { AuditRecord, Severity } from '../record/types.js';
import { activeSpanContext } from '../sdk/globals.js';
import { AsyncSlot } from './async-slot.js';
import { inherit, type Inheritance } from './inheritance.js';
import { Reporter } from './reporter.js';
import { ResourceSource } from './resource-source.js';
import { Trail } from './trail.js';

export type Scope = AuditRecord['instrumentationScope'];

const OWN_SCOPE: Scope = { name: 'otel-audit' };

/** What a processor's loggers share: the way from an entry to a stamped record, and the trail. */
export class Recorder {
  readonly policy: Policy;
  resources: ResourceSource;
  readonly trail: Trail;
  readonly report: Report;
  readonly locatesSource: boolean;
  readonly inheritance = new AsyncSlot<Inheritance>();
  readonly #severity: Severity;
  readonly #switchedOff: Set<unknown>;

  constructor(options: AuditLogRecordProcessorOptions, exporters: readonly AuditExporter[]) {
    const reporter = new Reporter(options.onError);
    this.report = reporter.report;
    this.locatesSource = options.sourceLocation ?? false;
    this.policy = new Policy(options);
    this.resources = new ResourceSource(this.policy, options.resource);
    this.trail = new Trail(
      exporters,
      reporter,
      {
        stampOwn: (entry) => this.#stamp(entry, OWN_SCOPE, undefined),
        resource: () => this.#resource().resource,
      },
      options.integrity,
    );
    this.#severity = options.severity ?? 'INFO';
    const categories = Object.entries({ internalTraffic: false, ...options.categories });
    this.#switchedOff = new Set(categories.filter(([, on]) => !on).map(([name]) => name));
  }

  /** Gives the entry the actor, tenant and correlation of `from`, or else of the calls around it. */
  inherit(entry: Entry, from?: Inheritance): Entry {
    return inherit(entry, from ?? this.inheritance.getStore(), from !== undefined);
  }

  /** Never throws, whatever the application's context manager or span does. */
  activeSpanContext(): SpanContext | undefined {
    try {
      return activeSpanContext();
    } catch (error) {
      const remedy = "The record is written without a trace id. Check the SDK's context manager.";
      this.report(
        new AuditError('CALLBACK_FAILED', 'The active span cannot be read', remedy, error),
      );
      return undefined;
    }
  }

  /** A copy of an entity, to compare with what it becomes. */
  snapshot(entity: unknown): Snapshot {
    return new Snapshot(entity, this.policy);
  }

  /** The record for an entry, or `undefined` if its category is off. Never throws. */
  record(
    entry: Entry,
    scope: Scope,
    spanContext: SpanContext | undefined,
  ): AuditRecord | undefined {
    if (entry.category !== undefined && this.#switchedOff.has(entry.category)) return undefined;
    const record = this.#stamp(entry, scope, spanContext);
    if (entry.problems) {
      const { action, auditId } = record.attributes.audit;
      const name = entry.action ? `${auditId} (${action.slice(0, 64)})` : auditId;
      const problem = `In the event ${name}, ${entry.problems.join('; ')}`;
      const kept = entry.misfits ? ', with such values under "invalidEventFields"' : '';
      const remedy = `It is still written${kept}. Correct the call.`;
      this.report(new AuditError('INVALID_EVENT', problem, remedy));
    }
    return record;
  }

  #stamp(entry: Entry, scope: Scope, spanContext: SpanContext | undefined): AuditRecord {
    return stamp(entry, {
      policy: this.policy,
      resource: this.#resource(),
      scope,
      severity: this.#severity,
      spanContext,
    });
  }

  #resource(): StampedResource {
    try {
      return this.resources.current();
    } catch (error) {
      const standIn = defaultResource().merge(detectResources({ detectors: [envDetector] }));
      this.resources = new ResourceSource(this.policy, standIn);
      const remedy =
        'Records carry that of the environment. Pass a sound one as option "resource".';
      this.report(new AuditError('CALLBACK_FAILED', 'The resource cannot be read', remedy, error));
      return this.resources.current();
    }
  }
}
