// Which proxy a request goes through, by the variables that curl and npm read.
import { BlockList, isIP } from 'node:net';
import { attempt } from '../base/attempt.js';
import { toProxyUrl } from './options.js';
import { hostOf, portOf } from './target.js';

/** These always go direct, since at the proxy they would mean the proxy's own machine. The syntax is `NO_PROXY`'s. */
const LOOPBACK = 'localhost 127.0.0.0/8 ::1 0.0.0.0';

export function proxyFromEnvironment(url: URL, env: NodeJS.ProcessEnv = process.env): URL | undefined {
  const lower = url.protocol === 'https:' ? 'https_proxy' : 'http_proxy';
  // Under CGI, a visitor can set HTTP_PROXY with a `Proxy` header (httpoxy), so only the lower-case name counts. It is
  // looked for among the keys, because Windows ignores case in a lookup.
  const isCgi = lower === 'http_proxy' && env.REQUEST_METHOD !== undefined;
  const names = isCgi ? Object.keys(env).filter((name) => name === lower) : [lower, lower.toUpperCase()];
  const name = names.find((each) => env[each]?.trim());
  if (!name) return undefined;
  const exceptions = `${LOOPBACK} ${env.no_proxy || env.NO_PROXY || ''}`.toLowerCase().split(/[\s,]+/);
  return exceptions.some((exception) => covers(exception, url)) ? undefined : toProxyUrl(name, env[name]);
}

/** An exception is `*`, a domain with all that is below it, an address, or a range of them. It may name a port. */
function covers(exception: string, url: URL): boolean {
  const [, name = exception, port] = /^\[(.*)\](?::(\d+))?$/.exec(exception) ?? /^([^:]*):(\d+)$/.exec(exception) ?? [];
  if (port && Number(port) !== portOf(url)) return false;
  if (name === '*') return true;
  const host = hostOf(url).replace(/\.$/, '');
  if (isIP(host)) return isInRange(host, name);
  const domain = name.replace(/^\*?\.|\.$/g, '');
  return domain !== '' && `.${host}`.endsWith(`.${domain}`);
}

function isInRange(address: string, range: string): boolean {
  const [first = '', bits] = range.split('/');
  if (!isIP(first)) return false;
  const familyOf = (each: string): 'ipv4' | 'ipv6' => (isIP(each) === 4 ? 'ipv4' : 'ipv6');
  const list = new BlockList();
  if (bits === undefined) list.addAddress(first, familyOf(first));
  // The variable is shared with other programs, so a range that makes no sense is passed over.
  else attempt(() => list.addSubnet(first, Number.parseInt(bits, 10), familyOf(first)));
  return list.check(address, familyOf(address));
}
