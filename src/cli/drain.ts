import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Courier } from '../delivery/courier.js';
import { messageOf, once } from '../errors.js';
import { defaultExporter } from '../otlp/endpoint.js';
import { Sender } from '../otlp/sender.js';
import type { Header } from '../spool/format.js';
import { inspectSpool } from '../spool/inspect.js';
import {
  clearProgress,
  type Command,
  count,
  print,
  printJson,
  showProgress,
  UsageError,
  warn,
} from './command.js';
import { spoolArgument } from './spool-argument.js';
import { describeSpool } from './status.js';

/** Shorter than a service waits: whoever runs this command expects the writer to be gone. */
const SILENCE_MILLIS = 4_000;

export const drain: Command = {
  summary: 'Send what a spool still holds',
  help: `Usage: otel-audit drain [--retry-set-aside] [--timeout SECONDS] [--json] [DIR]

Sends a leftover spool over OTLP/HTTP, to where the OTEL_EXPORTER_OTLP_* variables point. Files of
a running writer are left to it. If the spool holds records for several destinations, those for
the others are left too, and listed. DIR defaults to AUDIT_SPOOL_DIR, else .otel-audit.

  --retry-set-aside  Also send the records that were set aside
  --timeout SECONDS  Give up when nothing was accepted for this long (default 10)
  --json             Print one JSON object

Exit code: 0 if every record was accepted; 1 if some remain, are set aside or were rejected; 2 for
bad usage or a spool that cannot be read.`,

  async run(args) {
    const { values, positionals } = parseArgs({
      args,
      allowPositionals: true,
      options: {
        'retry-set-aside': { type: 'boolean' },
        timeout: { type: 'string', default: '10' },
        json: { type: 'boolean' },
      },
    });
    const timeoutMillis = Number(values.timeout) * 1000;
    if (!(timeoutMillis > 0 && timeoutMillis < 2 ** 31)) {
      throw new UsageError('--timeout must be a number of seconds above 0.');
    }
    const directory = spoolArgument(positionals);
    const retrySetAside = values['retry-set-aside'] === true;
    const { delivered, rejected, error } = await send(directory, timeoutMillis, retrySetAside);
    const left = inspectSpool(directory);
    if (values.json) printJson({ delivered, rejected, error, ...left });
    else print(`Delivered  ${count(delivered, 'record')}`, ...describeSpool(left));
    return rejected + left.backlog.records + left.setAside.length + left.newerFormat.length === 0
      ? 0
      : 1;
  },
};

async function send(
  directory: string,
  timeoutMillis: number,
  retrySetAside: boolean,
): Promise<{ delivered: number; rejected: number; error: string | undefined }> {
  const report = once(({ message }: { message: string }) => warn(message));
  const { exporter, warning } = defaultExporter();
  if (warning) report(warning);
  const sender = new Sender(exporter);
  const destinations = new Set(
    inspectSpool(directory).sources.flatMap(({ destination }) => destination ?? []),
  );
  const isOurs = ({ destination }: Header): boolean => {
    if (!destination || destination === sender.destination || destinations.size <= 1) return true;
    report({
      message: `Left the records for ${destination}. Run drain with that endpoint to send them.`,
    });
    return false;
  };
  const setAside = retrySetAside ? 'now' : 'never';
  const courier = new Courier({
    directory,
    sender,
    report,
    isOurs,
    setAside,
    silenceMillis: SILENCE_MILLIS,
  });
  const { spool, counts } = courier;
  const progress = setInterval(() => {
    showProgress(
      `Delivered ${count(counts.delivered, 'record')}, ${count(spool.backlogBytes, 'byte')} to go`,
    );
  }, 250);

  // Goes on until a writer that cannot be proved dead has shown whether it is.
  const waitUntil = performance.now() + SILENCE_MILLIS + 1_000;
  for (let isLast = false; !isLast;) {
    isLast = performance.now() > waitUntil;
    if (!(await courier.flush(timeoutMillis, { patient: true }))) break;
    if (spool.segments.size === 0 && spool.neighbours.heldCount === 0) break;
    await sleep(250);
  }
  clearInterval(progress);
  clearProgress();
  const { heldCount } = spool.neighbours;
  if (heldCount > 0) warn(`Left ${count(heldCount, 'file')} to a running writer.`);
  courier.close();
  await sender.shutdown();
  const error = courier.lastError ? messageOf(courier.lastError) : undefined;
  return { delivered: counts.delivered, rejected: counts.rejected, error };
}
