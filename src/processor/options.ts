import type { AuditError } from '../errors.js';
import { type AuditExporter, isAuditExporter } from '../exporters/audit-exporter.js';
import {
  aBoolean,
  aFunction,
  aListOfTexts,
  anInteger,
  anObject,
  checkOptions,
  invalidOption,
  isObject,
  oneOf,
  withMethods,
} from '../options.js';
import { type IntegrityOptions, signingKey } from '../integrity/chain.js';
import { SEVERITY_NUMBERS } from '../record/event.js';
import type { Limits, RedactOptions } from '../record/policy.js';
import type { Severity } from '../record/types.js';
import type { RecordTest, SdkProcessor, SdkResource } from '../sdk/types.js';

export interface AuditLogRecordProcessorOptions {
  /** Where audit records go. @default [new DurableAuditExporter()] */
  exporters?: readonly AuditExporter[] | undefined;
  /** The processor for ordinary records. Audit records do not reach it. @default none */
  next?: SdkProcessor | undefined;
  /** @default the provider's, or else the one in the environment */
  resource?: SdkResource | undefined;
  /** For events that set none. It never decides whether a record is kept. @default 'INFO' */
  severity?: Severity | undefined;
  /** `false` switches a category off. @default { internalTraffic: false } */
  categories?: Readonly<Record<string, boolean>> | undefined;
  /** Which of the SDK's records are audit records. @default those with a known marker */
  match?: RecordTest | undefined;
  /** Names to hide besides the built-in ones. */
  redact?: RedactOptions | undefined;
  /** `'keep'` writes the values of `context.personalInfo` and of personal keys. @default 'redact' */
  personalInfo?: 'redact' | 'keep' | undefined;
  limits?: Partial<Limits> | undefined;
  /** Chains records by their hashes and writes signed checkpoints. @default off */
  integrity?: IntegrityOptions | undefined;
  /** Records the file, line and function of each call. Slow. @default false */
  sourceLocation?: boolean | undefined;
  /** Gets every failure. @default a rate-limited line on stderr */
  onError?: ((error: AuditError) => void) | undefined;
}

const OWNER = 'AuditLogRecordProcessor';

export function checkProcessorOptions(options: AuditLogRecordProcessorOptions): void {
  checkOptions(OWNER, options, {
    exporters: [
      'a list of at least one exporter',
      (value) => Array.isArray(value) && value.length > 0,
    ],
    next: withMethods(
      'a LogRecordProcessor, such as a BatchLogRecordProcessor',
      'onEmit',
      'forceFlush',
      'shutdown',
    ),
    resource: withMethods('a Resource, as resourceFromAttributes() makes', 'merge'),
    severity: oneOf(...Object.keys(SEVERITY_NUMBERS)),
    categories: [
      'an object that maps each category to true or false',
      (value) => isObject(value) && Object.values(value).every((on) => typeof on === 'boolean'),
    ],
    match: aFunction,
    redact: anObject,
    personalInfo: oneOf('redact', 'keep'),
    limits: anObject,
    integrity: anObject,
    sourceLocation: aBoolean,
    onError: aFunction,
  });
  checkOptions(`${OWNER}'s "redact"`, options.redact ?? {}, {
    keys: aListOfTexts,
    personalKeys: aListOfTexts,
  });
  checkOptions(`${OWNER}'s "limits"`, options.limits ?? {}, {
    maxBytes: anInteger(16 * 1024, 16 * 1024 * 1024),
    maxDepth: anInteger(1, 100),
    maxFields: anInteger(80, 1_000_000),
    maxFieldNameBytes: anInteger(48),
  });
  if (options.integrity) {
    signingKey(options.integrity.privateKey);
    checkOptions(`${OWNER}'s "integrity"`, options.integrity, {
      privateKey: ['a key', Boolean],
      heartbeatMillis: anInteger(100, 2 ** 31 - 1),
    });
  }
  if (options.categories?.security === false) {
    throw invalidOption(
      `Option "categories" of ${OWNER} switches off "security", which is always on`,
      'Remove that entry.',
    );
  }
  if (options.exporters && !options.exporters.every(isAuditExporter)) {
    throw invalidOption(
      `Option "exporters" of ${OWNER} holds something other than an audit exporter`,
      'A plain LogRecordExporter loses records, so wrap it: new DurableAuditExporter({ exporter }).',
    );
  }
}
