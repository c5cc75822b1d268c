// For each Sigma rule: ordinary traffic that comes as close as it can, and one incident.
import { FileAuditExporter } from 'otel-audit';
import { json } from 'otel-audit/formats';
import { tempDirectory } from './harness.ts';

const minutesAgo = (minutes) => new Date(Date.now() - minutes * 60_000);

function repeat(count, act) {
  for (let index = 0; index < count; index++) act(index);
}

const denial = (actor, more?) => ({
  action: 'VaultOpened',
  entity: 'vault',
  outcome: 'denied',
  actor,
  ...more,
});
const login = (actor, more?) => ({
  action: 'SignedIn',
  entity: 'session',
  activity: 'login',
  outcome: 'failure',
  actor,
  ...more,
});
const deletion = (actor, more?) => ({
  action: 'LoanErased',
  entity: 'loan',
  activity: 'delete',
  actor,
  ...more,
});
const impersonated = (impersonatorUID, more) => ({
  action: 'AddressHandled',
  entity: 'address',
  actor: { actorUID: 'customer', impersonatorUID },
  ...more,
});

/** An exporter that fails to store one record, each time that it is told to. */
export function unreliableExporter() {
  let failing = false;
  function format(record) {
    if (!failing) return json(record);
    failing = false;
    throw new Error('no space left');
  }
  const exporter = new FileAuditExporter({ directory: tempDirectory(), format });
  return Object.assign(exporter, { failOnce: () => (failing = true) });
}

/** By the rule's file. An alert has one of `culprits` in its `field`. */
export const SCENARIOS = {
  'repeated-denials.yml': {
    field: 'audit.actor.actorUID',
    culprits: ['prober'],
    ordinary(audit) {
      repeat(9, () => audit.log(denial({ actorUID: 'clumsy' })));
      audit.log(denial({ actorUID: 'clumsy' }, { timestamp: minutesAgo(6) }));
      audit.log(denial({ actorUID: 'clumsy' }, { outcome: 'failure' }));
      repeat(10, (index) => audit.log(denial({ actorUID: `visitor-${index}` })));
      repeat(10, (index) => audit.log(denial({ ip: `198.51.100.${index}` })));
    },
    incident(audit) {
      repeat(10, (index) => audit.log(denial({ actorUID: 'prober', ip: `203.0.113.${index}` })));
    },
  },
  'failed-logins.yml': {
    field: 'audit.actor.ip',
    culprits: ['2001:db8::66', '203.0.113.66'],
    ordinary(audit) {
      const office = { ip: '192.0.2.1' };
      repeat(9, () => audit.start(login(office)).fail(new Error('wrong password')));
      audit.log(login(office, { timestamp: minutesAgo(6) }));
      audit.log(login(office, { outcome: 'success' }));
      audit.log(login(office, { activity: 'logout' }));
      repeat(10, (index) => audit.log(login({ ip: `198.51.100.${index}` })));
      repeat(10, () => audit.log(login({ actorUID: 'at-the-console' })));
    },
    incident(audit) {
      repeat(10, (index) => audit.log(login({ actorUID: `user-${index}`, ip: '203.0.113.66' })));
      repeat(10, () => audit.log(login({ ip: '2001:db8::66' }, { outcome: 'denied' })));
    },
  },
  'mass-deletion.yml': {
    field: 'audit.actor.actorUID',
    culprits: ['leaver'],
    ordinary(audit) {
      const tidy = { actorUID: 'tidy' };
      repeat(49, () => audit.start(deletion(tidy)).succeed());
      audit.log(deletion(tidy, { timestamp: minutesAgo(11) }));
      audit.log(deletion(tidy, { outcome: 'failure' }));
      audit.log(deletion(tidy, { activity: 'update' }));
      repeat(50, () => audit.log(deletion({ actorUID: 'retention', type: 'system' })));
    },
    incident(audit) {
      repeat(25, () => audit.log(deletion({ actorUID: 'leaver', type: 'user' })));
      const implied = { activity: undefined, before: { due: 1 }, outcome: 'success' };
      repeat(25, () => audit.log(deletion({ actorUID: 'leaver' }, implied)));
    },
  },
  'impersonated-change.yml': {
    field: 'audit.actor.impersonatorUID',
    culprits: ['creator', 'deleter', 'editor'],
    ordinary(audit) {
      audit.log(impersonated(undefined, { activity: 'update' }));
      audit.log(impersonated('support', { activity: 'read' }));
      audit.log(impersonated('support', { activity: 'login' }));
      audit.log(impersonated('support', { activity: 'delete', outcome: 'denied' }));
      audit.start(impersonated('support', { activity: 'update' })).fail(new Error('locked'));
    },
    incident(audit) {
      audit.log(impersonated('creator', { activity: 'create', outcome: 'success' }));
      audit.log(impersonated('editor', { before: { city: 'Oslo' }, after: { city: 'Rome' } }));
      audit.start(impersonated('deleter', { activity: 'delete' })).succeed();
    },
  },
  'records-missed.yml': {
    field: 'audit.action',
    culprits: ['AuditRecordsMissed'],
    ordinary(audit) {
      audit.log({ action: 'AuditRecordsMissed', entity: 'report' });
      audit.log({ action: 'TrailExported', entity: 'audit trail', reason: 'AuditRecordsMissed' });
    },
    incident(audit, exporter) {
      exporter.failOnce();
      repeat(2, () => audit.log({ action: 'LoanRenewed', entity: 'loan' }));
    },
  },
};
