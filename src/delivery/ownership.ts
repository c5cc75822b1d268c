import { realpathSync } from 'node:fs';
import { AuditError, once, type Report } from '../errors.js';
import type { Header } from '../spool/format.js';

/** Registered, so that the copies which `import` and `require` load know of each other. */
const RUNNING = Symbol.for('otel-audit.running-spools');

interface Member {
  directory: string;
  destination: string | undefined;
  /** The destinations of the exporters that have shared both this process and the directory. */
  siblings: Set<string | undefined>;
}

/** Decides which leftover segments an exporter sends. Call `leave` when it has shut down. */
export function joinDirectory(
  path: string,
  destination: string | undefined,
  serviceName: () => unknown,
  report: Report,
): { isOurs(header: Header): boolean; leave(): void } {
  const running = ((globalThis as { [RUNNING]?: Set<Member> })[RUNNING] ??= new Set());
  const self: Member = { directory: realpathSync(path), destination, siblings: new Set() };
  for (const other of running) {
    if (other.directory !== self.directory) continue;
    other.siblings.add(destination);
    self.siblings.add(other.destination);
  }
  running.add(self);
  const reportOnce = once(report);

  function isOurs(header: Header): boolean {
    // Without a revision, the writer named no destination whatever its exporter was.
    if (!header.revision || header.destination === destination) return true;
    if (self.siblings.has(header.destination)) return false;
    if (!header.destination) return true;
    const service = String(header.resource['service.name'] ?? 'unknown_service');
    if (service.startsWith('unknown_service') || service === serviceName()) return true;
    const problem = `The spool ${path} holds records of the service ${JSON.stringify(service)} for ${header.destination}, which are left alone`;
    const remedy =
      'Start that service, or run "otel-audit drain" with its endpoint. Give each service a directory of its own.';
    reportOnce(new AuditError('SPOOL_FOREIGN', problem, remedy));
    return false;
  }
  return { isOurs, leave: () => void running.delete(self) };
}
