/** What `wanopt flows` says of a connection, which is known by its client's port. */
import { splitAddress, until } from '../harness/index.js';

/** Waits until each is listed at `site` in a way that `isAwaited` accepts. */
export async function flowsAt(site, clientPorts, isAwaited = () => true) {
  let listed;
  const findAll = async () => {
    const { flows } = await site.appliance.flows();
    listed = clientPorts.map((port) => flows.filter((flow) => splitAddress(flow.client).port === port));
    const found = listed.map((candidates) => candidates.findLast(isAwaited));
    return found.every(Boolean) && found;
  };
  try {
    return await until(findAll, `${site.name} to list flows from ports ${clientPorts}`, { timeoutMs: 15_000 });
  } catch (cause) {
    throw new Error(`${cause.message}. It lists ${JSON.stringify(listed)}`, { cause });
  }
}

export async function flowAt(site, clientPort, isAwaited) {
  return (await flowsAt(site, [clientPort], isAwaited))[0];
}
