import { escapeControls } from '../formats/escape.js';

/** A subcommand. `run` resolves with the exit code. */
export interface Command {
  summary: string;
  help: string;
  run(args: string[]): Promise<number>;
}

/** The command could not do its job at all. Exit code 2. */
export class UsageError extends Error {}

/** Lines for a person. What came from files cannot reach the terminal as control characters. */
export function print(...lines: string[]): void {
  process.stdout.write(lines.map((line) => `${escapeControls(line)}\n`).join(''));
}

export function printJson(value: unknown): void {
  const json = JSON.stringify(value, undefined, 2);
  // JSON has escaped the controls below a space already, and its own line ends must stay.
  process.stdout.write(`${json.replace(/[^\n -~]+/g, escapeControls)}\n`);
}

export function warn(line: string): void {
  clearProgress();
  process.stderr.write(`${escapeControls(line)}\n`);
}

/** One line that is rewritten in place, and only on a terminal. */
export function showProgress(line: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${escapeControls(line)}`);
}

export function clearProgress(): void {
  showProgress('');
}

export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString('en-US')} ${noun}${amount === 1 ? '' : 's'}`;
}
