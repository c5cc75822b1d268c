// The body of a user's test, for any runner.
const assert = require('node:assert/strict');

module.exports = async function usersTest(load) {
  const { AuditLogRecordProcessor, DurableAuditExporter, FileAuditExporter } = await load();
  const errors = [];
  const processor = new AuditLogRecordProcessor({
    exporters: [new DurableAuditExporter(), new FileAuditExporter({ directory: 'logs' })],
    onError: ({ code, message }) => code === 'EXPORT_FAILED' || errors.push(message),
  });
  const audit = processor.getLogger('doors');
  const context = { parsed: JSON.parse('{"list":[1]}'), at: new Date(0), seen: new Set(['a']) };
  audit.log({ action: 'Logged', entity: 'door', context });
  await audit.commit({ action: 'Committed', entity: 'door', error: systemError() });
  await processor.forceFlush();
  audit.log({ action: 'Last', entity: 'door' });
  await processor.shutdown();
  assert.equal(errors.join('\n'), '');
};

/** In Jest, an error that Node.js makes is no instance of the test's `Error`. */
function systemError() {
  try {
    require('node:fs').readFileSync('missing');
  } catch (error) {
    return error;
  }
}
