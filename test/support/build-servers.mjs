// Builds the real servers before any test starts, so that no test's time limit has to cover it.
import {
  findCollector,
  findKafka,
  findMoto,
  findOpenSearch,
  findVictoriaLogs,
} from '../../scripts/servers.mjs';
import { findSigma } from '../../scripts/sigma.mjs';
import { findOcsfSchema } from './ocsf-schema.mjs';

export async function setup() {
  for (const [find, missing] of [
    [findCollector, 'No Collector, and no Go to build one'],
    [findVictoriaLogs, 'No Go to build VictoriaLogs'],
    [findKafka, 'No Java and Maven to run Kafka'],
    [findOpenSearch, 'No Java and Maven to run OpenSearch'],
    [findMoto, 'No Python to run a stand-in for S3'],
    [findSigma, 'No Python to run sigma-cli'],
    [findOcsfSchema, 'No Python to check OCSF events'],
  ]) {
    try {
      if (!(await find())) console.warn(`${missing}: the tests that need it cannot run.`);
    } catch (error) {
      // The tests that need this server fail by themselves. The others can still run.
      console.error(error.message);
    }
  }
}
