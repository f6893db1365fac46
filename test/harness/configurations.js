import { createHash } from 'node:crypto';

const times = (length, make) => Array.from({ length }, (_, i) => make(i));
const hex = (seed) => createHash('sha256').update(seed).digest('hex');

/** A host name of `labels` labels, which hardly compresses. Four make the longest there can be. */
const hostName = (seed, labels) =>
  times(labels, (i) => `h${hex(`${seed} ${i}`).slice(0, i === 3 ? 60 : 62)}`).join('.');

/** As many applications as there can be, each with as many hosts as it can have. */
export const manyApplications = (labels) =>
  times(200, (application) => ({
    name: `application-${application}`,
    protocol: 'tcp',
    hosts: times(256, (host) => hostName(`${application} ${host}`, labels)),
  }));

/** Each long list is full, and its items are about as long as they can be. */
export function largestConfiguration() {
  const address = (i) => `2001:db8:aaaa:bbbb:cccc:dddd:eeee:${(0x1000 + i).toString(16)}`;
  const ports = times(32, (i) => 10_000 + 2 * i).join();
  return {
    subnets: times(4096, (i) => `${address(i)}/128`),
    forwards: times(1000, (i) => ({ listen: `[${address(i)}]:10000`, target: `${hostName(`target ${i}`, 4)}:10000` })),
    socks: times(1000, (i) => `[${address(i)}]:10001`),
    applications: manyApplications(4),
    rules: times(1000, (i) => ({
      action: 'compress',
      from: `${address(i)}/128`,
      to: `${address(i + 1)}/128`,
      ports,
      protocol: 'tcp',
      application: `application-${i % 200}`,
      class: 'default',
    })),
  };
}
