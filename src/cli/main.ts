#!/usr/bin/env node
import { codeOf, messageOf } from '../errors.js';
import { type Command, print, warn } from './command.js';

/** Each is loaded on demand, since only `drain` needs the exporters, which are slow to load. */
const COMMANDS = new Map<string, () => Promise<Command>>([
  ['status', async () => (await import('./status.js')).status],
  ['drain', async () => (await import('./drain.js')).drain],
  ['keygen', async () => (await import('./keygen.js')).keygen],
  ['verify', async () => (await import('./verify.js')).verify],
]);

async function overview(): Promise<string[]> {
  const summaries = [...COMMANDS].map(
    async ([name, load]) => `  ${name.padEnd(8)}${(await load()).summary}`,
  );
  return [
    'Usage: otel-audit COMMAND [OPTIONS]',
    '',
    ...(await Promise.all(summaries)),
    '',
    '"otel-audit COMMAND --help" gives its options and exit codes.',
  ];
}

const isHelp = (arg: string | undefined): boolean => arg === '--help' || arg === '-h';

async function main([name, ...args]: string[]): Promise<number> {
  const command = await COMMANDS.get(name ?? '')?.();
  if (isHelp(name) || (command && args.some(isHelp))) {
    print(...(command?.help.split('\n') ?? (await overview())));
    return 0;
  }
  if (!command) {
    if (name) warn(`otel-audit: there is no command "${name}".`);
    for (const line of await overview()) warn(line);
    return 2;
  }
  try {
    return await command.run(args);
  } catch (error) {
    const isBadFlag = String(codeOf(error)).startsWith('ERR_PARSE_ARGS');
    warn(`otel-audit ${name}: ${error instanceof Error ? error.message : messageOf(error)}`);
    if (isBadFlag) warn(`See "otel-audit ${name} --help".`);
    return 2;
  }
}

// A reader such as `head` may leave early, which is no reason for a stack trace.
process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') throw error;
});
process.exitCode = await main(process.argv.slice(2));
