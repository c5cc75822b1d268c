import type { HrTime, SpanContext } from '@opentelemetry/api';
import type { Resource } from '@opentelemetry/resources';

export type Severity = 'DEBUG' | 'INFO' | 'WARN' | 'ERROR';
export type Outcome = 'success' | 'failure' | 'unknown';
export type ActorType = 'user' | 'service' | 'system' | 'agent';
export type Activity = 'create' | 'read' | 'update' | 'delete' | 'login' | 'logout';
export type Stage = 'initiation' | 'completion';
export type CheckpointReason = 'start' | 'activity' | 'heartbeat' | 'stop';

/** What every JavaScript value becomes: the same in JSON and in OTLP. */
export type Value = string | number | boolean | null | Value[] | Fields;
export interface Fields {
  [name: string]: Value;
}

/** Who acted. */
export interface Actor {
  /** Never redacted. @default 'unknown' */
  actorUID?: string | number | bigint | undefined;
  type?: ActorType | undefined;
  /** Personal data: written as `redacted` unless the processor's `personalInfo` is `'keep'`. */
  name?: string | undefined;
  /** Who really acted, while `actorUID` is whose rights were used. Never redacted. */
  impersonatorUID?: string | number | bigint | undefined;
  ip?: string | undefined;
  'X-Forwarded-For'?: string | undefined;
  userAgent?: string | undefined;
  hostname?: string | undefined;
}

/** Ids that tie records together: `requestId`, `sessionId`, `authorizeId`, or your own. */
export type Correlation = Record<string, string | undefined>;

/** The fields of an event besides its action. */
export interface EventDetails<Context = object> {
  /** The kind of thing acted on, such as `invoice`. */
  entity?: string | undefined;
  entityId?: string | number | bigint | undefined;
  entityName?: string | undefined;
  actor?: Actor | undefined;
  /** The customer or organisation that the action took place in. */
  tenantId?: string | number | bigint | undefined;
  /** The kind of action. @default 'create', 'update' or 'delete', by `before` and `after` */
  activity?: Activity | undefined;
  /**
   * `'denied'` is written as a failure with `denied: true`.
   * @default 'failure' if there is an `error`, else none
   */
  outcome?: Outcome | 'denied' | undefined;
  /** Why the action was taken or refused. Secrets in it are masked. */
  reason?: string | undefined;
  error?: unknown;
  /** The entity before the action. Leave it out for a creation. */
  before?: unknown;
  /** The entity after the action. Leave it out for a deletion. */
  after?: unknown;
  category?: string | undefined;
  /** @default the processor's `severity` */
  severity?: Severity | undefined;
  correlation?: Correlation | undefined;
  /** Any values. Each key becomes an attribute of the record. */
  context?: Context | undefined;
  /** A number is milliseconds since 1970. @default now */
  timestamp?: Date | number | string | HrTime | undefined;
  /** For callers who replay their own outbox. @default a random UUID */
  auditId?: string | undefined;
}

/** What `withContext` passes on to the events inside it. */
export interface Inherited extends Pick<EventDetails, 'actor' | 'tenantId' | 'correlation'> {
  /** Inherit nothing from the calls around this one. For jobs, timers and queue workers. */
  fresh?: boolean | undefined;
}

/** The catalogue that allows any action with any context. */
export type AnyActions = Record<string, object>;

/** An actor takes an action on an entity. `Catalogue` maps each action to the type of its context. */
export type AuditEvent<
  Catalogue = AnyActions,
  Action extends keyof Catalogue = keyof Catalogue,
> = Action extends string ? EventWith<Action, ContextIn<Catalogue, Action>> : never;

type EventWith<Action, Context> = EventDetails<Context> & {
  action: Action;
  entity: string;
} & ContextIfRequired<Context>;

/** The catalogue `any` allows what `AnyActions` does. */
type ContextIn<Catalogue, Action extends keyof Catalogue> = 0 extends 1 & Catalogue
  ? object
  : Catalogue[Action];

type ContextIfRequired<Context> = {} extends Context ? unknown : { context: Context };

export type ErrorDetails = { name: string; message: string; code?: string; stack?: string };
export type Change = { path: string; old?: string; new?: string };

/** The `audit` attribute. Each field keeps its type for good, and is left out rather than null. */
export type AuditNode = {
  auditId: string;
  action: string;
  entity: string;
  entityId?: string;
  entityName?: string;
  category?: string;
  actor: {
    actorUID: string;
    type?: ActorType;
    name?: string;
    impersonatorUID?: string;
    ip?: string;
    'X-Forwarded-For'?: string;
    userAgent?: string;
    hostname?: string;
  };
  /** The actor was inherited from a request that had ended, so it may be someone else's. */
  afterRequest?: true;
  tenantId?: string;
  activity?: Activity;
  outcome?: Outcome;
  denied?: true;
  reason?: string;
  stage?: Stage;
  durationMillis?: number;
  errors?: ErrorDetails[];
  changes?: Change[];
  correlation?: Record<string, string>;
  sequence: { stream: string; number: number; previousHash?: string; covers?: string[] };
  checkpoint?: { version: number; reason: CheckpointReason; keyId: string; signature: string };
  adopted?: true;
  truncated?: true;
};

/** A stamped record, as formats and exporters get it. It is also the SDK's `ReadableLogRecord`. */
export interface AuditRecord {
  readonly hrTime: HrTime;
  readonly hrTimeObserved: HrTime;
  readonly spanContext?: SpanContext;
  readonly severityNumber: number;
  readonly severityText: string;
  readonly body: string;
  readonly eventName: string;
  readonly resource: Resource;
  readonly instrumentationScope: { readonly name: string; readonly version?: string };
  readonly attributes: { audit: AuditNode } & Fields;
  readonly droppedAttributesCount: number;
}
