import { rmSync } from 'node:fs';
import type { DataPlane, DataPlaneEvent, DataPlaneOptions } from '@wanopt/agent';
import { readSettings, Refusal } from '@wanopt/config';
import { destination, type Logger, pino, stdTimeFunctions } from 'pino';
import { AdminServer } from './admin-server.js';
import { Control } from './control.js';
import type { Folder } from './folder.js';
import { admit, learnSubnets } from './operations/pairing.js';
import { createApi } from './routes.js';
import { lockFolder } from './state/database.js';
import { State } from './state/state.js';

export interface Appliance {
  name: string;
  tunnel: string;
  admin: string;
  stop(): Promise<void>;
}

/** Starts the control plane over a data plane. If it rejects, nothing is left running. */
export async function startAppliance(
  folder: Folder,
  version: string,
  createDataPlane: (options: DataPlaneOptions) => DataPlane,
): Promise<Appliance> {
  folder.requireInitialized();
  const closers: (() => unknown)[] = [];
  const stop = async (): Promise<void> => {
    while (closers.length) await closers.pop()!();
  };
  try {
    const lock = lockFolder(folder);
    closers.push(() => lock.close());
    const state = new State(folder.database);
    closers.push(() => state.close());
    const site = state.site();
    if (!site)
      throw new Refusal(`${folder.database} holds no identity. Restore it from a backup, or init a new folder.`);

    const log = createLog();
    const identity = { key: site.key, certificate: site.certificate };
    const admin = new AdminServer(identity);
    const plane = createDataPlane({
      identity,
      repositoryFolder: folder.repository,
      bridgeNotesFile: folder.bridgeNotes,
      onEvent: (event) => heed(event, control, log),
      onJoiner: (joiner) => admit(control, joiner),
    });
    const control: Control = new Control(state, site, plane, admin);
    closers.push(
      () => admin.close(),
      () => control.inTurn(() => {}),
      () => plane.stop(),
    );
    await control.start();

    const api = createApi(control, version, log);
    closers.push(() => api.close());
    // The lock is ours, so a socket that is there was left by a run that died.
    rmSync(folder.socket, { force: true });
    await api.listen({ path: folder.socket });
    const settings = readSettings(state.settings());
    return { name: site.name, tunnel: settings['tunnel.listen'], admin: settings['admin.listen'], stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** One JSON object a line, on stderr. */
function createLog(): Logger {
  const stream = destination({ fd: 2, sync: false, maxLength: 1024 * 1024 });
  // A log that cannot be written is no reason to stop carrying traffic.
  stream.on('error', () => {});
  const formatters = { level: (level: string) => ({ level }) };
  return pino({ base: undefined, timestamp: stdTimeFunctions.isoTime, formatters }, stream);
}

function heed(event: DataPlaneEvent, control: Control, log: Logger): void {
  if (event.kind === 'threadFailed') {
    return log.error({ thread: event.thread, cause: event.cause }, 'a thread failed, and is being replaced');
  }
  if (event.kind === 'bridgeFailed') return log.error({ cause: event.cause }, 'the bridge cannot optimize');
  const peer = control.state.peers().find(({ pairId }) => pairId === event.pairId)?.name;
  if (event.kind === 'peerUp') log.info({ peer }, 'peer is up');
  else if (event.kind === 'peerDown') log.warn({ peer, cause: event.cause }, 'peer is down');
  else {
    learnSubnets(control, event.pairId, event.subnets).catch((error: Error) =>
      log.error({ peer, cause: error.message }, "cannot store a peer's subnets"),
    );
  }
}
