/** An `onError` that logs can answer each delivery at a natural end with a record for the next. */
const MAX_ECHOES = 5;

export interface Ending {
  /** How many records have been written, and how many the receiver has taken. */
  counts(): { written: number; taken: number };
  /** Says whether all was delivered, and reports it if not. */
  deliver(): Promise<boolean>;
  reportUndelivered(): void;
}

/**
 * Returns what to do on `beforeExit`. That comes again after each delivery, so it delivers only with
 * new records and some hope, or the process would never end.
 */
export function naturalEnd({ counts, deliver, reportUndelivered }: Ending): () => Promise<void> {
  let writtenBefore: number | undefined;
  let takenAtFailure: number | undefined;
  let echoes = 0;
  return async () => {
    const { written, taken } = counts();
    if (written === writtenBefore || taken === takenAtFailure || echoes > MAX_ECHOES) return;
    writtenBefore = written;
    if (echoes === MAX_ECHOES) {
      echoes++;
      return reportUndelivered();
    }
    if (!(await deliver())) takenAtFailure = counts().taken;
    if (counts().written > written) echoes++;
  };
}
