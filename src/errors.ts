/** What went wrong. docs/operations.md lists each code with its meaning. */
export type AuditErrorCode =
  | 'INVALID_OPTION'
  | 'INVALID_EVENT'
  | 'CALLBACK_FAILED'
  | 'WRITE_FAILED'
  | 'SYNC_FAILED'
  | 'ROTATION_FAILED'
  | 'SPOOL_NEARLY_FULL'
  | 'SPOOL_FULL'
  | 'SPOOL_DAMAGED'
  | 'SPOOL_NEWER_FORMAT'
  | 'SPOOL_FOREIGN'
  | 'SPOOL_FAILED'
  | 'UNSUPPORTED_PROTOCOL'
  | 'EXPORT_FAILED'
  | 'EXPORT_PARTIAL'
  | 'EXPORT_WARNING'
  | 'RECORD_SET_ASIDE'
  | 'OUTBOX_FAILED'
  | 'OUTBOX_ROW_REFUSED'
  | 'OUTBOX_ROW_UNREADABLE'
  | 'FLUSH_TIMEOUT'
  | 'UNDELIVERED';

/** A failure with a stable `code`. The message ends with the remedy, for those who print only that. */
export class AuditError extends Error {
  override readonly name = 'AuditError';
  readonly code: AuditErrorCode;
  readonly remedy: string;

  constructor(code: AuditErrorCode, problem: string, remedy: string, cause?: unknown) {
    const because = cause === undefined ? '' : ` (${messageOf(cause)})`;
    super(`${problem}${because}. ${remedy}`, cause === undefined ? undefined : { cause });
    this.code = code;
    this.remedy = remedy;
  }
}

/** Tells the user about a failure. Never throws. */
export type Report = (error: AuditError) => void;

/** For problems that are found again and again: each message is passed on once. */
export function once<Problem extends { message: string }>(
  report: (problem: Problem) => void,
): typeof report {
  const said = new Set<string>();
  return (problem) => {
    if (said.has(problem.message)) return;
    said.add(problem.message);
    report(problem);
  };
}

/** Goes by name, because `import` and `require` each load their own copy of the class. */
export function isAuditError(error: unknown): error is AuditError {
  return (error as Partial<Error> | undefined)?.name === 'AuditError';
}

/** The `code` of a system or exporter error, such as `ENOENT` or 401. */
export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

/** Describes anything that can be thrown. */
export function messageOf(error: unknown): string {
  try {
    const message = String((error as Partial<Error> | undefined)?.message ?? error);
    const code = String(codeOf(error) ?? '');
    return message.includes(code) ? message : `${code} ${message}`.trim();
  } catch {
    return 'an unreadable error';
  }
}
