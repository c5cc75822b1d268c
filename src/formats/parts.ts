import { isObject } from '../options.js';
import { hasImpliedActivity } from '../record/derived.js';
import {
  HTTP_ACTION,
  HTTP_ENTITY,
  type RequestSection,
  type ResponseSection,
} from '../record/request-sections.js';
import { millisOf } from '../record/time.js';
import type { AuditNode, AuditRecord, Fields } from '../record/types.js';
import { escapeControls } from './escape.js';

type Members = Record<string, unknown>;

/** A record taken apart for the formats that rearrange it. */
export interface Parts {
  audit: Partial<AuditNode> & Pick<AuditNode, 'action' | 'actor'>;
  /** ISO 8601 in UTC, with milliseconds. */
  time: string;
  /** The actor's id, unless there is none. */
  actorId: string | undefined;
  /** Whether the action and entity are the middleware's defaults, which say nothing. */
  isPlainRequest: boolean;
  /** Only those that the record has, so that a context key may keep the name of any other. */
  optional: Pick<AuditNode, 'tenantId' | 'activity' | 'denied' | 'reason' | 'afterRequest'>;
  request: RequestSection;
  response: ResponseSection;
  /** The caller's other attributes. */
  context: Fields;
}

export function partsOf(record: AuditRecord): Parts {
  const {
    audit: node,
    'log.record.uid': _uid,
    'sampling.priority': _priority,
    ...context
  } = record.attributes;
  // A record that came through an exporter's `export` may have no node.
  const audit =
    isObject(node) && isObject(node.actor)
      ? node
      : { action: record.body, actor: { actorUID: 'unknown' } };
  const section = (name: string): object => {
    const value = context[name];
    if (!isObject(value)) return {};
    delete context[name];
    return value;
  };
  return {
    audit,
    time: new Date(millisOf(record.hrTime)).toISOString(),
    actorId: audit.actor.actorUID === 'unknown' ? undefined : audit.actor.actorUID,
    isPlainRequest:
      audit.action === HTTP_ACTION && 'entity' in audit && audit.entity === HTTP_ENTITY,
    optional: optionalFields(audit, hasImpliedActivity(record) && namesActivity(context)),
    request: section('request'),
    response: section('response'),
    context,
  };
}

function optionalFields(audit: Parts['audit'], omitsActivity: boolean): Parts['optional'] {
  const { tenantId, activity, denied, reason, afterRequest } = audit;
  return withoutUndefined({
    tenantId,
    activity: omitsActivity ? undefined : activity,
    denied,
    reason,
    afterRequest,
  });
}

/** An activity that the event did not set gives way to context, also to Developer Hub's `meta`. */
function namesActivity(context: Fields): boolean {
  const keys = Object.keys({ ...context, ...unlessEmpty(context.meta) });
  return keys.some((key) => key.toLowerCase() === 'activity');
}

/** Without the members that are `undefined`, whose names `mergeContext` would keep free. */
export function withoutUndefined<Given extends Members>(members: Given): Partial<Given> {
  return Object.fromEntries(
    Object.entries(members).filter(([, value]) => value !== undefined),
  ) as Partial<Given>;
}

/** What happened, beyond the action, for a format that has no fields of its own for it. */
export function detailsOf({ audit, isPlainRequest, optional }: Parts): Members {
  const { entity, entityId, entityName, category, changes, adopted, truncated } = audit;
  return {
    entity: isPlainRequest ? undefined : entity,
    entityId,
    entityName,
    category,
    ...optional,
    changes,
    adopted,
    truncated,
  };
}

/** `fields`, then `context`, whose keys are renamed where they would replace or imitate a field. */
export function mergeContext(fields: Members, context: Members): Members {
  const merged = { ...fields };
  // Some JSON readers ignore the case of a key.
  const taken = new Set(Object.keys(fields).map((name) => name.toLowerCase()));
  for (const [key, value] of Object.entries(context)) {
    let name = key;
    while (taken.has(name.toLowerCase()) || (name !== key && name in context))
      name = `context.${name}`;
    merged[name] = value;
  }
  return merged;
}

/** Parameters as a map. One that is repeated has a list. */
export function parameterMap(...lists: unknown[]): Members | undefined {
  const map = new Map<string, unknown[]>();
  for (const list of lists) {
    // A caller may have logged a `request` of their own, with a map there.
    const entries = isObject(list)
      ? Object.entries(list).map(([name, values]) => ({ name, values }))
      : [list ?? []].flat();
    for (const entry of entries) {
      const { name, values } = isObject(entry) ? entry : { name: entry, values: [] };
      const key = textOf(name);
      map.set(key, [...(map.get(key) ?? []), ...[values].flat()]);
    }
  }
  return unlessEmpty(
    Object.fromEntries(
      [...map].map(([name, values]) => [name, values.length === 1 ? values[0] : values]),
    ),
  );
}

export function textOf(value: unknown): string {
  return typeof value === 'string' ? value : (JSON.stringify(value) ?? '');
}

export function unlessEmpty(members: unknown): Members | undefined {
  return isObject(members) && Object.values(members).some((value) => value !== undefined)
    ? members
    : undefined;
}

export function jsonLine(fields: Members): string {
  return escapeControls(JSON.stringify(fields));
}
