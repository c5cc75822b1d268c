import { escape } from 'node:querystring';
import { types } from 'node:util';
import { RequestAuditor } from '../http/auditor.js';
import { forbidden } from '../http/forbidden.js';
import { exchangeOf, requireAudit } from '../http/lookup.js';
import type { AuditRequestsOptions } from '../http/options.js';
import type { RequestAudit as RequestAuditOf } from '../http/request-audit.js';
import { WebTransport } from '../http/web-transport.js';
import { invalidOption, isObject } from '../options.js';
import type { AuditLogger } from '../processor/logger.js';

export type RequestAudit = RequestAuditOf<Response>;

/** Bun's handlers return nothing after an upgrade, and any handler may after `deny`. */
type Answer = Response | undefined | void;

/**
 * Wraps a handler of Next.js, Bun, Deno or any other server of the Fetch API, so that it writes one
 * record per request, when the handler settles.
 *
 * @example
 * export const POST = auditHandler(processor.getLogger('http'), async (request) => Response.json({}));
 */
export function auditHandler<Req extends Request, Rest extends unknown[], Result extends Answer>(
  logger: Pick<AuditLogger, 'withContext'>,
  handler: (request: Req, ...rest: Rest) => Result | Promise<Result>,
  options: AuditRequestsOptions<Req> = {},
): (request: Req, ...rest: Rest) => Promise<Result | Response> {
  const auditor = new RequestAuditor('auditHandler', logger, options);
  if (typeof handler !== 'function')
    throw invalidOption('auditHandler needs a handler', 'Pass it after the logger.');

  return async function (this: unknown, request, ...rest) {
    const handle = (): Result | Promise<Result> => handler.call(this, request, ...rest);
    const outer = exchangeOf(request);
    // A request that is handled once more, as in a retry, gets another record.
    if (outer && !outer.hasEnded) return outer.runHandler(handle);

    const transport = new WebTransport(request, rest[0]);
    // Next.js passes a route's parameters after the request, and Bun puts them on it.
    const given = (isObject(rest[0]) && rest[0].params) || Reflect.get(request, 'params');
    const params: unknown = types.isPromise(given) ? await given.catch(() => {}) : given;
    const exchange = auditor.begin(request, transport, {
      request,
      findRoute: isObject(params)
        ? (routing) => {
            routing.noteParams(params);
            // A catch-all parameter takes several segments.
            const route = routing.patternOf(routing.path).replace(/(\/:[^/]+)\1+\b/g, '$1');
            routing.setRoute(route, { ...params });
            return true;
          }
        : undefined,
      deny: forbidden,
    });
    exchange.isWithHandler = options.routes === undefined;

    let response: Response | undefined;
    try {
      response = (await exchange.enterHandler(handle)) as Response | undefined;
    } catch (thrown) {
      if (!exchange.isDenied) {
        const meant = responseMeantBy(thrown);
        if (!meant) exchange.noteError(thrown);
        transport.end(meant?.status, meant?.headers);
        throw thrown;
      }
    }
    return transport.answer(exchange.isDenied ? forbidden(response) : response) as Response;
  };
}

/** The record of a request that `auditHandler` has passed on. */
export function requestAudit(request: Request): RequestAudit {
  return requireAudit(
    exchangeOf(request),
    'Wrap the handler in auditHandler(), and use its request.',
  );
}

/** Some frameworks answer by throwing: a `Response`, or in Next.js an error with a digest. */
function responseMeantBy(thrown: unknown): Pick<Response, 'status' | 'headers'> | undefined {
  if (thrown instanceof Response) return thrown;
  const digest = isObject(thrown) && typeof thrown.digest === 'string' ? thrown.digest : '';
  const [, location, redirect] = /^NEXT_REDIRECT;\w+;(.*);(3\d\d);$/.exec(digest) ?? [];
  const status = redirect ?? /^NEXT_HTTP_ERROR_FALLBACK;(4\d\d)$/.exec(digest)?.[1];
  if (!status) return undefined;
  const headers = new Headers(
    location ? { location: location.toWellFormed().replace(/[^ -~]+/g, escape) } : {},
  );
  return { status: Number(status), headers };
}
