import { types } from 'node:util';
import { type AuditError, messageOf, type Report } from '../errors.js';
import { escapeControls } from '../formats/escape.js';
import { LineStream } from '../io/line-stream.js';
import { onProcess } from '../io/process-events.js';
import { after, inBackground } from '../io/timers.js';
import { AsyncSlot } from './async-slot.js';

const QUIET_MILLIS = 10_000;
const STDERR_PATIENCE_MILLIS = 5_000;

interface Quiet {
  skipped: number;
  last?: string;
}

/** Takes failures to `onError`, or else to stderr, at most one line per code every ten seconds. */
export class Reporter {
  readonly #onError: ((error: AuditError) => unknown) | undefined;
  readonly #stderr = new LineStream('stderr', STDERR_PATIENCE_MILLIS);
  readonly #quiet = new Map<string, Quiet>();
  /** Follows a call of `onError` across its awaits. */
  readonly #callback = new AsyncSlot<{ running: boolean }>();

  constructor(onError?: (error: AuditError) => unknown) {
    this.#onError = onError;
  }

  /** For a failure of the call in progress. `onError` runs in that call's async context. */
  readonly report: Report = (error) => {
    const onError = this.#onError;
    if (!onError || this.#isInCallback()) return this.#print(error);
    const call = { running: true };
    const fallBack = (thrown: unknown): void =>
      this.#print(error, ` onError failed too: ${messageOf(thrown)}`);
    try {
      const result = this.#callback.run(call, () => onError(error));
      if (types.isPromise(result))
        return void result.catch(fallBack).finally(() => (call.running = false));
    } catch (thrown) {
      fallBack(thrown);
    }
    call.running = false;
  };

  /** For a failure that is nobody's doing. What `onError` logs inherits no actor and no span. */
  readonly reportInBackground: Report = (error) =>
    this.#isInCallback() ? this.#print(error) : inBackground(() => this.report(error));

  /** Writes a line to stderr at once, with no rate limit. */
  lastResort(line: string): void {
    try {
      this.#stderr.write(line);
    } catch {
      // There is nowhere left to say so. The gap in `audit.sequence` still shows.
    }
  }

  /** An `onError` that logs an audit record which fails too must not be called again for it. */
  #isInCallback(): boolean {
    return this.#callback.getStore()?.running ?? false;
  }

  #print({ code, message }: AuditError, suffix = ''): void {
    const known = this.#quiet.get(code);
    if (known) {
      known.skipped++;
      known.last = message;
      return;
    }
    const say = (text: string): void =>
      this.lastResort(escapeControls(`otel-audit ${code}: ${text}`));
    say(message + suffix);
    const quiet: Quiet = { skipped: 0 };
    this.#quiet.set(code, quiet);
    // What was held back is counted out when the quiet time or the process ends.
    const sumUp = (): void => {
      if (quiet.skipped > 0) say(`${quiet.skipped} more. The last: ${quiet.last}`);
      if (quiet.skipped > 0) timer.refresh();
      else {
        this.#quiet.delete(code);
        stopListening();
      }
      quiet.skipped = 0;
    };
    const timer = after(QUIET_MILLIS, sumUp);
    const stopListening = onProcess('exit', sumUp);
  }
}
