import { MiB, noise } from '../../harness/index.js';

let files = 0;

/** Publishes a file that has never crossed, and returns its name. */
export function publishNew(web, bytes) {
  const name = `new-${++files}`;
  web.publish(name, noise(bytes, name));
  return name;
}

/** Fetches a file, and resolves with all that crossed the WAN as a percentage of it, or NaN unless it came intact. */
export async function percentOnWire(lab, web, client, family, name) {
  const { isIntact, wanBytes, receivedBytes } = await lab.wan.cost(() => web.fetch(client, family, name));
  return isIntact ? (100 * wanBytes) / receivedBytes : NaN;
}

/** The same for the second fetch of a new file. */
export async function repeatPercent(lab, web, client, family, bytes = 2 * MiB) {
  const name = publishNew(web, bytes);
  const coldPercent = await percentOnWire(lab, web, client, family, name);
  return Number.isNaN(coldPercent) ? NaN : percentOnWire(lab, web, client, family, name);
}
