import type { Report } from '../errors.js';
import { type Format, lineOf } from '../formats/format.js';
import { json } from '../formats/json.js';
import { checkWritable, ensureDirectory } from '../io/directory.js';
import { onProcess } from '../io/process-events.js';
import { cancel, every } from '../io/timers.js';
import { invalidOption } from '../options.js';
import type { AuditRecord } from '../record/types.js';
import { Housekeeping } from '../rotation/housekeeping.js';
import { RotatingFile } from '../rotation/rotating-file.js';
import { type FileAuditExporterOptions, rotationSettings } from '../rotation/settings.js';
import { AuditExporter, HOST, SYNC, WRITE } from './audit-exporter.js';

/** So that files age out, and the last one is compressed, while nothing is logged. */
const HOUSEKEEPING_MILLIS = 60_000;

/** Writes one line per record to rotating files. The line is written before the call returns. */
export class FileAuditExporter extends AuditExporter {
  readonly #format: Format;
  readonly #file: RotatingFile;
  readonly #housekeeping: Housekeeping;
  readonly #stopWatching: () => void;
  #ended = false;

  constructor(options: FileAuditExporterOptions = {}) {
    super();
    const settings = rotationSettings(options);
    try {
      ensureDirectory(settings.directory);
      checkWritable(settings.directory);
    } catch (error) {
      const remedy =
        'Set option "directory" of FileAuditExporter to a folder that this user can write.';
      throw invalidOption(`The directory ${settings.directory} is not writable`, remedy, error);
    }
    const report: Report = (error) => this[HOST].report(error);
    const tidy = (): void => void this.#housekeeping.run();
    this.#format = options.format ?? json;
    this.#housekeeping = new Housekeeping(settings, report);
    this.#file = new RotatingFile(settings, report, tidy);
    const timer = every(HOUSEKEEPING_MILLIS, tidy);
    const stopExit = onProcess('exit', () => {
      this.#ended = true;
      this.#file.syncNow();
    });
    this.#stopWatching = () => {
      cancel(timer);
      stopExit();
    };
    tidy();
  }

  [WRITE](record: AuditRecord): void {
    this.#file.append(`${lineOf(record, this.#format)}\n`);
    // No timer can be counted on any more.
    if (this.#ended) this.#file.syncNow();
  }

  [SYNC](): Promise<void> {
    return this.#file.sync();
  }

  forceFlush(): Promise<void> {
    return this.#file.sync();
  }

  /** Syncs, and finishes compression and deletion. Records logged later are still written. */
  async shutdown(): Promise<void> {
    this.#ended = true;
    this.#stopWatching();
    await this.#file.close();
    await this.#housekeeping.run();
  }
}
