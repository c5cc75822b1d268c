import type { Search } from './search.js';
import { type Heading, MASK, type SecretNames } from './secret-names.js';
import { quoteAt } from './syntax.js';

/** The options with which a program takes a secret, and which have no secret's name. */
interface Program {
  readonly name: RegExp;
  /** The value is the secret. It is the next word, or is attached, as in `-pS` and `--opt=S`. */
  readonly secret?: readonly string[];
  /** The same, but only if it is attached: alone, the option asks for a prompt. */
  readonly attached?: readonly string[];
  /** The value is `user:secret`, or has `%` or `=` in the colon's place. */
  readonly login?: readonly string[];
}

const CURL: Program = {
  name: /curl/,
  secret: ['-b'],
  login: ['-u', '--user', '-U', '--proxy-user', '-E', '--cert'],
};
const PROGRAMS: readonly Program[] = [
  CURL,
  { name: /mysql\w{0,8}|mariadb(?:-\w{1,8})?|7za?|rar|unrar/, attached: ['-p'] },
  // `login` stands for `docker login`, `az login`, `oc login` and their like.
  { name: /sshpass|mongo(?:sh|dump|restore|export|import)?|cqlsh|login|twine/, secret: ['-p'] },
  { name: /(?:redis|valkey)-(?:cli|benchmark)/, secret: ['-a'] },
  { name: /sqlcmd|bcp|isql|zip|unzip|ipmitool|mosquitto_[ps]ub/, secret: ['-P'] },
  { name: /ldap(?:search|add|modify|delete|whoami)/, secret: ['-w'] },
  { name: /ldappasswd/, secret: ['-w', '-s', '-a'] },
  { name: /openssl/, secret: ['-k', '-K', '-passin', '-passout'] },
  { name: /ssh-keygen/, secret: ['-N', '-P'] },
  { name: /smbclient|rpcclient/, login: ['-U', '--user'] },
  // As in `kubectl create secret` and `gh secret set`.
  { name: /secret/, secret: ['-b', '--body'], login: ['--from-literal'] },
  // These end the reach of a program that runs them: their `-p` is a port.
  { name: /ssh|scp|sftp|rsync/ },
];

const PROGRAM_NAMES = PROGRAMS.map(({ name }) => `(${name.source})`).join('|');
const PROGRAM = new RegExp(String.raw`(?:^|[/\\:"'\x60(])(?:${PROGRAM_NAMES})(?:\.exe)?["']?$`);
/** The start of a command line, or an option with no known program before it. */
const START = new RegExp(
  String.raw`\b(?:${PROGRAM_NAMES})(?:\.exe)?["']? |(?<![\w-])--?[a-z]`,
  'gi',
);
/** A word of a shell, with its quotes. In JSON text, a `"` that nothing closes ends it. */
const WORD =
  /(?:[ \t]|\\\r?\n)*((?:'[^'\n]{0,4096}'|\\"[^"\n]{0,4096}\\"|"(?![\s,}\]])[^"\n]{0,4096}"|\\[^n"\r\n]|[^\s"'\\]+|')+)/y;

export function programNamed(word: unknown): Program | undefined {
  const match = typeof word === 'string' && PROGRAM.exec(word.slice(-32));
  return match ? PROGRAMS[match.slice(1).findIndex(Boolean)] : undefined;
}

/** Where the secret starts in one word of a command line, if it holds one. */
function secretStart(
  word: string,
  previous: string,
  program: Program | undefined,
  names: SecretNames,
): number | undefined {
  const valueStart = (options: readonly string[] = [], isAttached = false): number | undefined => {
    if (!isAttached && options.includes(previous)) return 0;
    const option = options.find((it) => word.startsWith(it.length === 2 ? it : `${it}=`));
    return option === undefined ? undefined : option.length + (option.length === 2 ? 0 : 1);
  };
  // curl's short options may be joined, as in `-sSu`.
  if (program === CURL && /^-[a-zA-Z]{1,8}u$/.test(previous)) previous = '-u';
  const login = valueStart(program?.login);
  if (login !== undefined) {
    const separator = word.slice(login).search(program === CURL ? /:/ : /[%=]/);
    // Some services take a key as the user, with no password.
    const isKeyAsUser = /:["']?$/.test(word) && separator > 8;
    return isKeyAsUser ? login : separator < 0 ? undefined : login + separator + 1;
  }
  const start = valueStart(program?.secret) ?? valueStart(program?.attached, true);
  if (start !== undefined) return start;
  const isOption = /^--?(?!no-)[a-z][\w-]{1,80}$/i.test(previous) && !word.startsWith('-');
  return isOption && names.secrecyOf(previous) ? 0 : undefined;
}

export function findArguments(search: Search): void {
  search.each(START, ({ index }) => readLine(search, search.text, index));
}

/** Reads words from `start` to the end of the line, and returns where that is. */
function readLine(search: Search, text: string, start: number, depth = 0): number {
  let program: Program | undefined;
  let previous = '';
  let at = start;
  for (let match; (WORD.lastIndex = at), (match = WORD.exec(text));) {
    const word = match[1] ?? '';
    at += match[0].length;
    const wordStart = at - word.length;
    const secret = secretStart(word, previous, program, search.names);
    if (secret !== undefined) {
      const opening = quoteAt(word, secret) ?? '';
      const quote = opening || /\\?["']/.exec(word.slice(0, secret))?.[0] || '';
      search.hide(
        wordStart + secret + opening.length,
        at - (word.endsWith(quote) ? quote.length : 0),
      );
    } else if (word.includes(' -')) {
      // A command inside another, as in `sh -c "mysql -p…"`.
      const quote = /\\?["']/.exec(word);
      const end = at - (quote && word.endsWith(quote[0]) ? quote[0].length : 0);
      if (quote && depth < 2)
        readLine(search, text.slice(0, end), wordStart + quote.index + quote[0].length, depth + 1);
    } else program = /^[|&;]+$/.test(word) ? undefined : (programNamed(word) ?? program);
    previous = word;
  }
  return at;
}

export function isOption(word: unknown): boolean {
  return typeof word === 'string' && word.startsWith('-');
}

/** One item of a list of arguments, masked. The program is in the list, or is the list's heading. */
export function maskArgument(
  list: readonly unknown[],
  index: number,
  heading: Heading | string | undefined,
  names: SecretNames,
): string {
  const [word, previous] = [list[index] as string, list[index - 1]];
  const nearest =
    list.slice(Math.max(0, index - 32), index).findLast(programNamed) ??
    (typeof heading === 'object' && heading.word);
  const start = secretStart(
    word.slice(0, 4096),
    typeof previous === 'string' ? previous : '',
    programNamed(nearest),
    names,
  );
  return start === undefined || start >= word.length ? word : word.slice(0, start) + MASK;
}
