import type { AuditRecord } from './types.js';

/** The attributes that OpenTelemetry's conventions give a source location. */
export interface SourceLocation {
  'code.file.path': string;
  'code.line.number': number;
  'code.function.name'?: string | undefined;
}

const FRAME = /^\s*at (?:async )?(?:(.+?) \()?(.+?):(\d+):\d+\)?$/m;

/** Where `callee` was called from. Read off a stack trace, so that source maps apply. */
export function sourceLocationOf(callee: Function): SourceLocation | undefined {
  const holder: { stack?: unknown } = {};
  const limit = Error.stackTraceLimit;
  Reflect.set(Error, 'stackTraceLimit', 1);
  let frame: string[] | null = null;
  try {
    Error.captureStackTrace(holder, callee);
    frame = FRAME.exec(String(holder.stack));
  } catch {
    // The application's `Error.prepareStackTrace` threw, so there is no location to give.
  }
  Reflect.set(Error, 'stackTraceLimit', limit);
  const [, name, file, line] = frame ?? [];
  if (!file) return undefined;
  return {
    'code.file.path': file.replace(/^file:\/\//, ''),
    'code.line.number': Number(line),
    'code.function.name': name,
  };
}

/** `file:line`, if the record has a source location. */
export function callerOf({ attributes }: AuditRecord): string | undefined {
  const file = attributes['code.file.path'];
  return typeof file === 'string' ? `${file}:${Number(attributes['code.line.number'])}` : undefined;
}
