// Writes a backlog while the receiver refuses, or drains the one that is there.
import { monitorEventLoopDelay } from 'node:perf_hooks';
import {
  cpuMicrosSince,
  durableProcessor,
  eventOf,
  inBursts,
  quiet,
  settings,
} from '../support/subjects.mjs';

const { count, drain } = settings;
const processor = durableProcessor(settings, quiet);
const [audit, event] = [processor.getLogger('bench'), eventOf()];
const stalls = monitorEventLoopDelay({ resolution: 1 });
const start = process.cpuUsage();
stalls.enable();
await (drain ? processor.forceFlush() : inBursts(count, () => audit.log(event)));
process.send({
  cpu: cpuMicrosSince(start) / count,
  stallMillis: stalls.max / 1e6,
  peakMegabytes: process.resourceUsage().maxRSS / 1024,
});
