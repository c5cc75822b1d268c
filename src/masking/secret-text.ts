import { maskAssignments } from './assignments.js';
import { MASK, type SecretNames } from './secret-names.js';

// The text comes from strangers, so every pattern here runs in linear time: each starts at a fixed
// literal or a word's edge, and none backtracks without bound.

/** The start of a secret that is known by its shape alone. */
const SHAPE_HINT =
  /eyJ|-----BEGIN|[Bb](?:earer|EARER|asic) |gh[pousr]_|github_pat_|glpat-|xox[abeprs]-|k_live_|sk-|--\w/;

const PRIVATE_KEY =
  /-----BEGIN [A-Z ]{0,24}PRIVATE KEY[A-Z ]{0,8}-----[^]*?(?:-----END [A-Z ]{1,48}-----|$)/g;
const JWT =
  /(?<![A-Za-z0-9_-])eyJ[\w-]{6,}(?:\.[\w-]*){2,4}|(?<=%[0-9A-F]{2})eyJ[\w-]{6,}(?:\.[\w-]*){2,4}/g;
const VENDOR_TOKEN =
  /\b(?:gh[pousr]_|github_pat_|glpat-|xox[abeprs]-|[sr]k_live_|sk-(?:proj|ant)-)[\w-]{16,}/g;
const SCHEME_AND_TOKEN = /\b(bearer|basic) +([\w.~+/-]{6,}=*)/gi;
/** Greedy up to the last `@`, since people leave `@` and `#` in passwords unescaped. */
const URL_USER_INFO = /(:\/\/)([^\s/"<>\\]+)@/g;
/** As above for a password with a `/`, unless it reads as a port and a path. */
const URL_SLASHED_PASSWORD =
  /(:\/\/[\w.%-]{0,128}:)(?!\d+[/?#]|\[REDACTED)[^\s@"'<>:]{1,256}(?=@)/g;
/** Names that mean a secret only in a URL's query or fragment. */
const URL_SECRET =
  /((?:[?&#]|^(?=code=[^&]{1,2048}&))(?:code|state|key|sig|signature|ticket|x-(?:amz|goog)-signature)=)(?!redacted\b)[^\s&#"'<>\\]+/gi;
/** Syntax of its own. Each pattern keeps its first group. */
const EMBEDDED = [
  // V8 quotes the input around a syntax error, and cuts off the name that would give a secret away.
  /(Unexpected token .{1,6}, )[^]{1,60}?(?= is not valid JSON)/g,
  /(\b(?:PASSWORD|IDENTIFIED BY) ')[^']{1,256}(?=')/g,
  /(<(?:\w{1,16}:)?\w{0,24}(?:password|secret|token|apikey)>)[^<]{1,4096}/gi,
  /((?<![\w.-])[\w.-]{1,64}:)[^\s@:]{1,128}(?=@(?:tcp|unix)\()/g,
  /(%(?:3F|26)\w{0,24}(?:token|secret|password|code)%3D)(?:(?!%26)[^\s&"'])+/gi,
];
const EMBEDDED_HINT = /valid JSON|(?:PASSWORD|IDENTIFIED BY) '|<\/|@(?:tcp|unix)\(|%3[Dd]/;

const ANY_HINT = new RegExp(`${SHAPE_HINT.source}|${EMBEDDED_HINT.source}`);

/** Anything that JSON escapes or that is not ASCII, or a `:` or `=` to put a secret behind a name. */
const NEEDS_CARE = new RegExp(String.raw`[^ !#-9;<>-[\]-~]|${ANY_HINT.source}`);

/** A quick test for most text: whether `maskText` and JSON both leave it as it is, a byte a character. */
export function isPlainText(text: string): boolean {
  return !NEEDS_CARE.test(text);
}

/** If this is false, only a `:` or an `=` can give a secret away. */
function mayHoldShapedSecret(text: string): boolean {
  return text.length > 10 ? ANY_HINT.test(text) : text.startsWith('--');
}

/** Masks the secret parts of a text and leaves the rest as it is. */
export function maskText(text: string, names: SecretNames): string {
  let masked = text;
  if (masked.includes('@') && masked.includes('://')) {
    masked = masked.replace(URL_USER_INFO, maskUserInfo).replace(URL_SLASHED_PASSWORD, `$1${MASK}`);
  }
  if (masked.includes('=') && /[?#&]/.test(masked))
    masked = masked.replace(URL_SECRET, `$1${MASK}`);
  if (mayHoldShapedSecret(masked)) {
    for (const pattern of EMBEDDED) masked = masked.replace(pattern, `$1${MASK}`);
    masked = masked
      .replace(PRIVATE_KEY, MASK)
      .replace(JWT, MASK)
      .replace(VENDOR_TOKEN, MASK)
      .replace(SCHEME_AND_TOKEN, (whole, scheme: string, token: string) =>
        isCredential(scheme, token) ? `${scheme} ${MASK}` : whole,
      );
  }
  return names.hint.test(masked) ? maskAssignments(masked, names) : masked;
}

function maskUserInfo(whole: string, slashes: string, userInfo: string): string {
  // In `https://host:8443?to=a@b.example` the `@` belongs to the query.
  if (/^[^:@?#]*(?::\d+)?[?#]/.test(userInfo)) return whole;
  const colon = userInfo.indexOf(':');
  const user = colon < 0 ? userInfo : userInfo.slice(0, colon);
  // A long name is a token in the user's place.
  if (user.length >= 20) return `${slashes}${MASK}@`;
  return colon < 0 ? whole : `${slashes}${user}:${MASK}@`;
}

/** Tells `Bearer x7Gq…` from "bearer authentication", and `Basic dTpw` from "basic plan2024". */
function isCredential(scheme: string, token: string): boolean {
  if (scheme.toLowerCase() === 'basic') {
    return /^[ -~]+:[ -~]*$/.test(Buffer.from(token, 'base64').toString('latin1'));
  }
  return !/^[A-Za-z][a-z]{0,17}\.?$/.test(token);
}
