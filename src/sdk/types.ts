// The SDK's types as our public API takes them. The application's SDK may be older or newer than
// our copy, so each admits any version by its shape. Our copy's type stays in each union, because
// it is what gives the parameters of an object written in place their types.
import type { Resource } from '@opentelemetry/resources';
import type {
  LogRecordExporter,
  LogRecordProcessor,
  ReadableLogRecord,
} from '@opentelemetry/sdk-logs';

type WithMethods<Name extends string> = Record<Name, Function>;

export type SdkProcessor = LogRecordProcessor | WithMethods<'onEmit' | 'forceFlush' | 'shutdown'>;

export type SdkExporter = LogRecordExporter | WithMethods<'export' | 'shutdown'>;

export type SdkResource = Resource | ({ readonly attributes: object } & WithMethods<'merge'>);

/** What a record of every version has. */
export type SdkRecord = Pick<ReadableLogRecord, 'hrTime'> & {
  readonly attributes: object;
  readonly resource: SdkResource;
};

/** Declared as a method, so that a function which names another version's record fits too. */
export type RecordTest = { test(record: ReadableLogRecord): boolean }['test'];
