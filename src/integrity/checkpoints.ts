import { onProcess } from '../io/process-events.js';
import { after, cancel, every, type Timer } from '../io/timers.js';
import type { CheckpointReason } from '../record/types.js';

const SOON_MILLIS = 1_000;
/** For a loop that never lets a timer run. */
const MAX_UNSIGNED_RECORDS = 10_000;

/** Decides when a checkpoint is written. It never keeps the process alive. */
export class Checkpoints {
  readonly #write: (reason: CheckpointReason) => void;
  readonly #heartbeat: Timer;
  readonly #stopListening: (() => void)[];
  #soon: Timer | undefined;
  #last: CheckpointReason | undefined;
  #unsigned = 0;
  #ended = false;

  constructor(write: (reason: CheckpointReason) => void, heartbeatMillis: number) {
    this.#write = write;
    this.#heartbeat = every(heartbeatMillis, () =>
      this.#checkpoint(this.#last ? 'heartbeat' : 'start'),
    );
    this.#stopListening = [
      onProcess('beforeExit', () => this.#stop()),
      onProcess('exit', () => this.end()),
    ];
  }

  /** The start waits for the first record, by which time the SDK has its resource. */
  beforeRecord(): void {
    if (!this.#last) this.#checkpoint('start');
  }

  afterRecord(): void {
    this.#unsigned++;
    // After the end there may be no later chance, so each record closes the stream again.
    if (this.#ended) this.#stop();
    else if (this.#unsigned >= MAX_UNSIGNED_RECORDS) this.flush();
    else this.#soon ??= after(SOON_MILLIS, () => this.flush());
  }

  flush(): void {
    if (this.#unsigned > 0) this.#checkpoint('activity');
  }

  end(): void {
    this.#stop();
    this.#ended = true;
    cancel(this.#heartbeat);
    for (const stop of this.#stopListening) stop();
  }

  #stop(): void {
    if (this.#last && (this.#last !== 'stop' || this.#unsigned > 0)) this.#checkpoint('stop');
  }

  #checkpoint(reason: CheckpointReason): void {
    cancel(this.#soon);
    this.#soon = undefined;
    this.#unsigned = 0;
    this.#last = reason;
    if (!this.#ended) this.#heartbeat.refresh();
    this.#write(reason);
  }
}
