// The answer of `deny`.

export const FORBIDDEN_TEXT = 'Forbidden';

export const FORBIDDEN_HEADERS = {
  'content-type': 'text/plain; charset=utf-8',
  'content-length': String(FORBIDDEN_TEXT.length),
};

/** Whether a header belongs to the answer that a denial replaces. Those for CORS and the like stay. */
export const isReplaced = (name: string): boolean =>
  /^(?:content-(?!security)|(?:location|etag|set-cookie|transfer-encoding)$)/.test(name);

/** The 403 in place of what a handler has made, if it made anything. */
export function forbidden(replaced?: Response): Response {
  const kept = [...(replaced?.headers ?? [])].filter(([name]) => !isReplaced(name));
  // Whatever feeds a stream has to learn that nobody will read it.
  replaced?.body?.cancel().catch(() => {});
  const headers = { ...Object.fromEntries(kept), ...FORBIDDEN_HEADERS };
  return new Response(FORBIDDEN_TEXT, { status: 403, headers });
}
