/**
 * One application, class or link. Each `checked` function refuses what is wrong with the record by itself, and returns
 * just its own fields, always in one order.
 */
import { type Application, type ClassRecord, formatDscp, formatShare } from '@wanopt/config';
import { type Link, type LinkRecord, MAX_HOSTS, parseDscp, parseHostPort, parseIp, parseRate } from '@wanopt/config';
import { parseShare, Refusal, type TrafficClass } from '@wanopt/config';
import { builtInNames, isSameName } from './names.js';

const unlessEmpty = (items: string[] | undefined): string[] | undefined => (items?.length ? items : undefined);

export function checkedApplication(given: Application): Application {
  const { name, protocol, to, ports, startsWith } = given;
  const [hosts, interfaces] = [unlessEmpty(given.hosts), unlessEmpty(given.interfaces)];
  const builtIn = builtInNames([given]).find((known) => isSameName(known, name));
  if (builtIn) throw new Refusal(`${builtIn} is the name of a built-in application. Choose another.`);
  if (/^(tcp|udp) \d+$/i.test(name))
    throw new Refusal(`${name} is what a flow on that port is called when it is not known. Choose another name.`);
  if (!(to ?? ports ?? hosts ?? startsWith ?? interfaces)) {
    throw new Refusal(
      `the application ${name} has nothing to be known by. Give it servers, ports, hosts, first bytes or interfaces.`,
    );
  }
  if (hosts && interfaces)
    throw new Refusal('no flow has both a host name and a DCE RPC interface. Add one application for each.');
  if (hosts && hosts.length > MAX_HOSTS)
    throw new Refusal(`an application has at most ${MAX_HOSTS} hosts. Use *.example.com for many.`);
  return { name, protocol, to, ports, hosts, startsWith, interfaces };
}

export function checkedClass({ name, priority, share, ceiling, dscp, link, applications }: ClassRecord): ClassRecord {
  return { name, priority, share, ceiling, dscp, link, applications };
}

export function checkedLink({ name, source, gateway, address, rate, weight, backup }: LinkRecord): LinkRecord {
  if (!source && !gateway)
    throw new Refusal(`nothing tells the link ${name} from any other. Give it a source address, a gateway, or both.`);
  if (source === gateway)
    throw new Refusal(`${source} cannot be both this host and its router. Check the source and the gateway.`);
  const ips = [source, gateway, address && parseHostPort(address).host].filter((host) => parseIp(host ?? ''));
  if (new Set(ips.map((ip) => ip!.includes(':'))).size > 1)
    throw new Refusal(`the link ${name} mixes IPv4 and IPv6 (${ips.join(', ')}). Add one link for each family.`);
  return { name, source, gateway, address, rate, weight, backup };
}

export const classRecordOf = ({ share, ceiling, dscp, ...rest }: TrafficClass): ClassRecord =>
  checkedClass({
    ...rest,
    share: formatShare(share),
    ceiling: formatShare(ceiling),
    dscp: dscp === undefined ? undefined : formatDscp(dscp),
  });

export const trafficClassOf = ({ share, ceiling, dscp, ...rest }: ClassRecord): TrafficClass => ({
  ...rest,
  share: parseShare(share),
  ceiling: parseShare(ceiling),
  ...(dscp !== undefined && { dscp: parseDscp(dscp) }),
});

export const linkOf = (record: LinkRecord): Link => ({ ...record, rate: parseRate(record.rate) });
