import type { IncomingHttpHeaders } from 'node:http';
import proxyAddr from 'proxy-addr';
import { invalidOption } from '../options.js';
import { bareAddress } from '../record/address.js';
import type { AuditRequestsOptions, ForwardedHeader } from './options.js';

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
  return (peer, headers) => {
    let address = peer;
    if (!address || !isTrusted(address, 0)) return address;
    for (const hop of hopsOf(headers, forwardedHeader).reverse()) {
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

/** Split at every comma, quoted or not, so that a client's open quote cannot swallow a real hop. */
function hopsOf(headers: IncomingHttpHeaders, name: ForwardedHeader): string[] {
  const hops = String(headers[name] ?? '')
    .split(',')
    .filter((hop) => hop.trim() !== '');
  return name === 'forwarded'
    ? hops.map((hop) => /(?:^|;)\s?for=([^;]*)/i.exec(hop.trim())?.[1] ?? '')
    : hops;
}
