// Writes a backlog, drains the one that is there, or both.
import { monitorEventLoopDelay } from 'node:perf_hooks';
import {
  cpuMicrosSince,
  durableProcessor,
  eventOf,
  inBursts,
  quiet,
  settings,
} from '../support/subjects.mjs';

const { count, drain, write = !drain } = settings;
const processor = durableProcessor(settings, quiet);
const [audit, event] = [processor.getLogger('bench'), eventOf()];
const stalls = monitorEventLoopDelay({ resolution: 1 });
const [start, startedAt] = [process.cpuUsage(), performance.now()];
stalls.enable();
if (write) await inBursts(count, () => audit.log(event));
if (drain) await processor.forceFlush();
process.send({
  seconds: (performance.now() - startedAt) / 1000,
  cpu: cpuMicrosSince(start) / count,
  stallMillis: stalls.max / 1e6,
  peakMegabytes: process.resourceUsage().maxRSS / 1024,
});
