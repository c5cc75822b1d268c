// A task with steps, a failure and masked secrets, in Developer Hub's format.
import { AuditLogRecordProcessor, StdoutAuditExporter } from 'otel-audit';
import { developerHub } from 'otel-audit/formats';

const processor = new AuditLogRecordProcessor({
  exporters: [new StdoutAuditExporter({ format: developerHub })],
});
const audit = processor.getLogger('scaffolder');

const steps = {
  render: async () => {},
  publish: async () => {
    throw new Error('cannot push to https://bot:s3cr3t@code.example/cranes.git');
  },
};

async function runSteps() {
  for (const [stepId, step] of Object.entries(steps)) {
    await audit.run({ action: 'TaskStepExecution', entity: 'step', context: { stepId } }, step);
  }
}

const task = {
  action: 'TaskExecution',
  entity: 'task',
  context: { template: 'node-service', secrets: { deployKey: 's3cr3t' } },
};
await audit
  .withContext({ actor: { actorUID: 'user:default/kim' }, correlation: { taskId: 't-31' } }, () =>
    audit.run(task, runSteps, { required: true }),
  )
  .catch(() => console.error('The task failed, and the trail says why.'));
