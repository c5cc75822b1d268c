import type { CheckedEvent } from './event.js';
import type { Key } from './policy.js';
import type { Value } from './types.js';

/** Goes before a context key that would otherwise replace a reserved field. */
export const RENAMED_PREFIX = 'context.';

/** Our own attributes, and names that back ends obey or give to the record's other fields. */
const NAMES = [
  'audit',
  'log.record.uid',
  'sampling.priority',
  'invalidEventFields',
  'host.name',
  'trace_id',
  'span_id',
  'severity_text',
  'severity_number',
  'event_name',
  'scope.name',
  'scope.version',
  '_msg',
  '_time',
  '_stream',
  '_stream_id',
];
const FAMILIES = /^(?:audit\.|com\.splunk\.|data_stream\.|elasticsearch\.|otel\.log\.)/;
const FAMILY_ROOTS = ['com', 'data', 'elasticsearch', 'otel'];
/** Loki writes dots as underscores. */
const AUDIT_FIELD_WITH_UNDERSCORES =
  /^audit_(?:auditId|action|entity|category|actor|outcome|stage|durationMillis|errors|changes|correlation|sequence|checkpoint|adopted|truncated)/;
/** Programs may have these as context keys, so they are taken only in a record that needs them. */
const OPTIONAL_FIELDS = ['tenantId', 'activity', 'denied', 'reason', 'afterRequest'];

const dotted = (name: string): string => name.replaceAll('_', '.');

/** The field names that context must not produce once a back end has flattened it with dots. */
export class ReservedNames {
  readonly #names: Set<string>;
  readonly #roots: Set<string>;
  #withOptionalFields: ReservedNames | undefined;

  constructor(resourceKeys: readonly string[]) {
    this.#names = new Set([...NAMES, ...resourceKeys].map(dotted));
    const roots = [...this.#names].map((name) => name.split('.', 1)[0] ?? '');
    this.#roots = new Set([...roots, ...FAMILY_ROOTS]);
  }

  /** The names to keep free in the record of this entry. */
  forEvent({ tenantId, activity, outcome, reason, afterRequest }: CheckedEvent): ReservedNames {
    if (!(tenantId || activity || outcome === 'denied' || reason || afterRequest)) return this;
    return (this.#withOptionalFields ??= new ReservedNames([
      ...this.#names,
      ...OPTIONAL_FIELDS.map((name) => `audit_${name}`),
    ]));
  }

  /** A quick test. If it is false, so is `clashes`. */
  mayClash(key: Key): boolean {
    return this.#roots.has(key.root);
  }

  clashes(name: string, value: Value): boolean {
    if (name === 'audit' || FAMILIES.test(name) || AUDIT_FIELD_WITH_UNDERSCORES.test(name))
      return true;
    if (this.#names.has(dotted(name))) return true;
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return false;
    return Object.entries(value).some(([key, member]) => this.clashes(`${name}.${key}`, member));
  }
}
