import { rmSync } from 'node:fs';
import type { DataPlane, DataPlaneEvent, DataPlaneOptions } from '@wanopt/agent';
import { readSettings, Refusal } from '@wanopt/config';
import type { FastifyInstance } from 'fastify';
import { AdminServer } from './admin-server.js';
import { Control } from './control.js';
import type { Folder } from './folder.js';
import { Log } from './log.js';
import { admit, learnSubnets } from './operations/pairing.js';
import { createApi } from './routes.js';
import { Services } from './services.js';
import { lockFolder } from './state/database.js';
import { Reserve } from './state/reserve.js';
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

    const log = new Log();
    const admin = new AdminServer();
    const plane = createDataPlane({
      repositoryFolder: folder.repository,
      bridgeNotesFile: folder.bridgeNotes,
      onEvent: (event) => {
        heed(event, services, log).catch(({ message }: Error) =>
          log.write('error', 'cannot take note of an event', { event: event.kind, cause: message }),
        );
      },
      onJoiner: (joiner) => admit(control, joiner),
    });
    const control: Control = new Control(state, site, plane, admin, new Reserve(folder.reserve));
    const services: Services = new Services(control, version, log);
    closers.push(
      () => admin.close(),
      () => control.inTurn(() => {}),
      () => plane.stop(),
    );
    await control.start();
    closers.push(() => services.stop());
    services.start();

    const api = createApi(services, log);
    closers.push(() => api.close());
    await listenForCommands(api, folder, log);
    const settings = readSettings(state.settings());
    return { name: site.name, tunnel: settings['tunnel.listen'], admin: settings['admin.listen'], stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

/** Traffic is carried even if the folder's disk lets no socket be made. */
async function listenForCommands(api: FastifyInstance, folder: Folder, log: Log): Promise<void> {
  try {
    // The lock is ours, so a socket that is there was left by a run that died.
    rmSync(folder.socket, { force: true });
    await api.listen({ path: folder.socket });
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    if (!['EROFS', 'ENOSPC', 'EDQUOT', 'EIO'].includes(code)) throw error;
    log.write('error', 'no command can reach this appliance until its disk is mended and it is restarted', {
      cause: code,
    });
  }
}

async function heed(event: DataPlaneEvent, { control, health, rollover }: Services, log: Log): Promise<void> {
  if (event.kind === 'bridgeFailed') return log.write('error', 'the bridge cannot optimize', { cause: event.cause });
  if (event.kind === 'threadFailed') {
    health.threadFailed(event.thread, event.cause);
    return log.write('error', 'a thread failed, and is being replaced', { thread: event.thread, cause: event.cause });
  }
  const peer = control.state.peers().find(({ pairId }) => pairId === event.pairId)?.name;
  if (event.kind === 'peerUp') log.write('info', 'peer is up', { peer });
  else if (event.kind === 'peerDown') log.write('warn', 'peer is down', { peer, cause: event.cause });
  else if (event.kind === 'peerTrust') await rollover.learn(event.pairId, event.trust);
  else await learnSubnets(control, event.pairId, event.subnets);
}
