// OCSF's numbers and captions for the words that a record uses.

export const API_ACTIVITY = {
  category_uid: 6,
  category_name: 'Application Activity',
  class_uid: 6003,
  class_name: 'API Activity',
};

const AUTHENTICATION = {
  category_uid: 3,
  category_name: 'Identity & Access Management',
  class_uid: 3002,
  class_name: 'Authentication',
};

type EventClass = typeof API_ACTIVITY;

interface EventType extends EventClass {
  activity_id: number;
  activity_name: string;
  type_uid: number;
  type_name: string;
}

function eventType(eventClass: EventClass, id: number, name: string): EventType {
  return {
    ...eventClass,
    activity_id: id,
    activity_name: name,
    type_uid: eventClass.class_uid * 100 + id,
    type_name: `${eventClass.class_name}: ${name}`,
  };
}

export const UNKNOWN_TYPE = eventType(API_ACTIVITY, 0, 'Unknown');
export const TYPE_OF_ACTIVITY = new Map<unknown, EventType>([
  ['create', eventType(API_ACTIVITY, 1, 'Create')],
  ['read', eventType(API_ACTIVITY, 2, 'Read')],
  ['update', eventType(API_ACTIVITY, 3, 'Update')],
  ['delete', eventType(API_ACTIVITY, 4, 'Delete')],
  ['login', eventType(AUTHENTICATION, 1, 'Logon')],
  ['logout', eventType(AUTHENTICATION, 2, 'Logoff')],
]);

export const UNKNOWN_STATUS = { status_id: 0, status: 'Unknown' };
export const STATUS_OF_OUTCOME = new Map<unknown, object>([
  ['success', { status_id: 1, status: 'Success' }],
  ['failure', { status_id: 2, status: 'Failure' }],
]);

export const USER_TYPES = new Map<unknown, object>([
  ['user', { type_id: 1, type: 'User' }],
  ['system', { type_id: 3, type: 'System' }],
  ['service', { type_id: 4, type: 'Service' }],
  // 99 is "Other", whose caption is the source's own word.
  ['agent', { type_id: 99, type: 'Agent' }],
]);

export const HTTP_METHODS = 'GET HEAD POST PUT PATCH DELETE OPTIONS TRACE CONNECT'.split(' ');

/** By OpenTelemetry's ranges, which start at 21 for FATAL, 17 for ERROR and 13 for WARN. */
export function severityOf(number: number): { severity_id: number; severity: string } {
  if (number >= 21) return { severity_id: 6, severity: 'Fatal' };
  if (number >= 17) return { severity_id: 4, severity: 'High' };
  if (number >= 13) return { severity_id: 3, severity: 'Medium' };
  if (number >= 1) return { severity_id: 1, severity: 'Informational' };
  return { severity_id: 0, severity: 'Unknown' };
}
