/** What `wanopt flows` says of one connection, which is known by its client's port. */
import { splitAddress, until } from '../harness/index.js';

/** Waits until it is listed at `site` in a way that `isAwaited` accepts. */
export async function flowAt(site, clientPort, isAwaited = () => true) {
  let listed;
  const find = async () => {
    const { flows } = await site.appliance.json('flows');
    listed = flows.filter((flow) => splitAddress(flow.client).port === clientPort);
    return listed.find(isAwaited);
  };
  try {
    return await until(find, `${site.name} to list the flow from port ${clientPort}`, { timeoutMs: 15_000 });
  } catch (cause) {
    throw new Error(`${cause.message}. It lists ${JSON.stringify(listed)}`, { cause });
  }
}
