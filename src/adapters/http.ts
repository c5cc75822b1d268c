export { auditRequests } from './middleware.js';
export type { AuditRequestsOptions } from '../http/options.js';
export { type RequestAudit, requestAudit } from '../http/request-audit.js';
