import { AuditError, type Report } from '../errors.js';

export type Say = (...error: ConstructorParameters<typeof AuditError>) => void;

/** For problems that every look at the directory finds again. */
export function sayingOnce(report: Report): Say {
  const said = new Set<string>();
  return (code, problem, ...rest) => {
    if (said.has(problem)) return;
    said.add(problem);
    report(new AuditError(code, problem, ...rest));
  };
}
