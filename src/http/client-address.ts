import type { IncomingHttpHeaders } from 'node:http';
import proxyAddr from 'proxy-addr';
import { invalidOption } from '../options.js';
import { bareAddress } from '../record/address.js';
import type { AuditRequestsOptions } from './options.js';

/** `peer` is a bare address. */
export type ClientAddress = (
  peer: string | undefined,
  headers: IncomingHttpHeaders,
) => string | undefined;

/**
 * Walks back from the socket's peer through the forwarded hops, for as long as each is a trusted
 * proxy. A hop that is no address ends the walk with none, since anything before it is unvouched.
 */
export function clientAddressFinder({
  trustProxy = [],
  forwardedHeader = 'x-forwarded-for',
}: Pick<AuditRequestsOptions, 'trustProxy' | 'forwardedHeader'>): ClientAddress {
  const isTrusted = compile(
    [trustProxy]
      .flat()
      .flatMap((list) => list.split(','))
      .map((proxy) => proxy.trim()),
  );
  if (trustProxy.length === 0) return (peer) => peer;
  const hopsOf = forwardedHeader === 'forwarded' ? forwardedHops : listedHops;
  return (peer, headers) => {
    let address = peer;
    if (!address || !isTrusted(address, 0)) return address;
    for (const hop of hopsOf(String(headers[forwardedHeader] ?? ''))) {
      address = bareAddress(hop);
      if (!address || !isTrusted(address, 0)) break;
    }
    return address;
  };
}

function compile(proxies: string[]): (address: string, hop: number) => boolean {
  try {
    return proxyAddr.compile(proxies);
  } catch (error) {
    const remedy = "Name addresses or subnets, such as ['10.0.0.0/8'] or 'loopback'.";
    throw invalidOption('Option "trustProxy" cannot be read', remedy, error);
  }
}

/** The nearest hop first. */
function listedHops(header: string): string[] {
  return header
    .split(',')
    .filter((hop) => hop.trim() !== '')
    .reverse();
}

/**
 * The `for` of each element of a `Forwarded` header, the nearest first. It is read from the end,
 * which our proxies wrote, so a quote that a client left open cannot swallow a real hop.
 */
function* forwardedHops(header: string): Generator<string> {
  let pairs: string[] = [];
  let isQuoted = false;
  for (let end = header.length, at = end - 1; at >= -1; at--) {
    const char = header[at];
    if (char === '"' && !(isQuoted && header[at - 1] === '\\')) isQuoted = !isQuoted;
    if (at >= 0 && (isQuoted || (char !== ';' && char !== ','))) continue;
    const pair = header.slice(at + 1, end).trim();
    end = at;
    if (pair !== '') pairs.push(pair);
    if (char === ';' || pairs.length === 0) continue;
    const [client, another] = pairs.filter((each) => /^for=/i.test(each));
    yield client && !another && !isQuoted ? client.slice('for='.length) : '';
    pairs = [];
  }
}
