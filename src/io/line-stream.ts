import { writeSync } from 'node:fs';
import { codeOf } from '../errors.js';
import { monotonicMillis } from './timers.js';

const LONGEST_NAP_MILLIS = 20;

/** Whole lines to stdout or stderr, handed to the operating system before `write` returns. */
export class LineStream {
  readonly #name: 'stdout' | 'stderr';
  readonly #patienceMillis: number;
  /** The end of a line that the reader has half of. It goes out before any other. */
  #unfinished: Buffer | undefined;
  #stalled = false;

  constructor(name: 'stdout' | 'stderr', patienceMillis: number) {
    this.#name = name;
    this.#patienceMillis = patienceMillis;
  }

  /** Throws if the stream is closed, or stays full for longer than the patience allows. */
  write(line: string): void {
    const stream = process[this.#name];
    const fd = this.#name === 'stdout' ? 1 : 2;
    // A deadline needs a pipe that does not block. Node sets that once, and a child that inherits
    // the pipe undoes it.
    if (!stream.isTTY && process.platform !== 'win32')
      Reflect.get(stream, '_handle')?.setBlocking?.(false);
    // One wait for a stalled reader is enough: later lines fail at once until it reads again.
    const deadline = monotonicMillis() + (this.#stalled ? 0 : this.#patienceMillis);
    if (this.#unfinished) this.#writeAll(fd, this.#unfinished, deadline);
    // The application's own output may be waiting in the middle of a line.
    const start = stream.writableLength > 0 ? '\n' : '';
    this.#writeAll(fd, Buffer.from(`${start}${line}\n`), deadline);
  }

  #writeAll(fd: number, bytes: Buffer, deadline: number): void {
    for (let rest = bytes, napMillis = 0.1; rest.length > 0;) {
      try {
        rest = rest.subarray(writeSync(fd, rest));
        this.#unfinished = rest.length > 0 ? rest : undefined;
        this.#stalled = false;
        napMillis = 0.1;
      } catch (error) {
        if (codeOf(error) !== 'EAGAIN') throw error;
        if (monotonicMillis() >= deadline) {
          this.#stalled = true;
          throw new Error(`${this.#name} was not read for ${this.#patienceMillis} ms`, {
            cause: error,
          });
        }
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, napMillis);
        napMillis = Math.min(napMillis * 2, LONGEST_NAP_MILLIS);
      }
    }
  }
}
