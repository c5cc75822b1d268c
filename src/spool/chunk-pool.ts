/** A batch's lines, with room for a last chunk that is read and not used. */
const POOL_BYTES = 512 * 1024;

/** Memory to read a batch's lines into. Fresh buffers would pile up between garbage collections. */
export class ChunkPool {
  #memory: Buffer | undefined;
  #used = 0;

  readonly allocate = (length: number): Buffer => {
    if (this.#used + length > POOL_BYTES) return Buffer.allocUnsafe(length);
    this.#memory ??= Buffer.allocUnsafeSlow(POOL_BYTES);
    return this.#memory.subarray(this.#used, (this.#used += length));
  };

  /** All that was allocated so far will be overwritten. */
  reset(): void {
    this.#used = 0;
  }
}
