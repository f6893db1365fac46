import { rmSync } from 'node:fs';
import type { DataPlane, DataPlaneEvent, DataPlaneOptions } from '@wanopt/agent';
import { Refusal } from '@wanopt/config';
import type { FastifyInstance } from 'fastify';
import { peerAct } from './audit/act.js';
import { Control } from './control.js';
import type { Folder } from './folder.js';
import { refuseRootInServiceFolder } from './folder-owner.js';
import { History } from './history/history.js';
import { AdminServer } from './http/admin-server.js';
import { createApi } from './http/api.js';
import { Log } from './log.js';
import { learnLinks } from './operations/links.js';
import { admit, learnSubnets } from './operations/pairing.js';
import { isRequest } from './reach/courtship.js';
import { Services } from './services.js';
import { serveOrphans, tellOrphans } from './services/orphans.js';
import { lockFolder } from './state/database.js';
import { Reserve } from './state/reserve.js';
import { StateGuard } from './state/state-guard.js';

export interface Appliance {
  name: string;
  tunnel: string;
  admin: string;
  hasAdministrator: boolean;
  /** Resolves once the changes that are under way are done. */
  takeTurn(this: void): Promise<void>;
  stop(): Promise<void>;
}

/** Starts the control plane over a data plane. If it rejects, nothing is left running. */
export async function startAppliance(
  folder: Folder,
  { version, guiFolder }: { version: string; guiFolder: string },
  createDataPlane: (options: DataPlaneOptions) => DataPlane,
): Promise<Appliance> {
  folder.requireInitialized();
  refuseRootInServiceFolder(folder);
  const closers: (() => unknown)[] = [];
  const stop = async (): Promise<void> => {
    while (closers.length) await closers.pop()!();
  };
  let guard: StateGuard | undefined;
  try {
    const lock = lockFolder(folder);
    closers.push(() => lock.close());
    const stateGuard = new StateGuard(folder);
    const { state } = stateGuard;
    guard = stateGuard;
    closers.push(() => stateGuard.close());
    const site = state.site();
    if (!site)
      throw new Refusal(`${folder.database} holds no identity. Restore it from a backup, or init a new folder.`);

    const log = new Log();
    const admin = new AdminServer();
    const history = new History(folder.history);
    closers.push(() => history.close());
    const plane = createDataPlane({
      siteName: () => control.site.name,
      repositoryFolder: folder.repository,
      bridgeNotesFile: folder.bridgeNotes,
      onEvent: (event) => {
        heed(event, services, log).catch(({ message }: Error) =>
          log.write('error', 'cannot take note of an event', { event: event.kind, cause: message }),
        );
      },
      onCall: (call) => services.calls.answer(call),
      onJoiner: async (joiner) => {
        const answer = await (isRequest(joiner)
          ? services.reach.strangers.courtship.hear(joiner)
          : admit(control, joiner));
        // Its lanes may go to another node, and this one may die.
        if (typeof answer === 'object') await services.nodes.settle();
        return answer;
      },
    });
    const control: Control = new Control(state, site, plane, { admin, reserve: new Reserve(folder.reserve), log });
    const services: Services = new Services(control, history, version, log, stateGuard);
    closers.push(
      () => admin.close(),
      () => control.inTurn(() => {}),
      () => plane.stop(),
    );
    serveOrphans(services.calls, control);
    const api = createApi(services, guiFolder);
    await api.ready();
    await control.start();
    closers.push(() => services.stop());
    services.start();

    closers.push(() => api.close());
    admin.onRequest = (request, response) => api.routing(request, response);
    await listenForCommands(api, folder, log);
    const { 'tunnel.listen': tunnel, 'admin.listen': address } = control.settings;
    const takeTurn = (): Promise<void> => control.inTurn(() => {});
    return { name: site.name, tunnel, admin: address, hasAdministrator: state.accounts.hasAdmin(), takeTurn, stop };
  } catch (error) {
    await stop();
    throw guard?.explain(error) ?? error;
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

async function heed(
  event: DataPlaneEvent,
  { authority, calls, control, health, recorder, rollover, tlsClients }: Services,
  log: Log,
): Promise<void> {
  if (event.kind === 'carried' || event.kind === 'passed') return recorder.note(event);
  if (event.kind === 'bridgeFailed') return log.write('error', 'the bridge cannot optimize', { cause: event.cause });
  if (event.kind === 'adapterFailed')
    return log.write('error', 'an adapter failed, and its flow was reset', { cause: event.cause });
  if (event.kind === 'failover') return log.write('warn', 'its place in the pair has changed', { state: event.state });
  if (event.kind === 'orphans') return tellOrphans(calls, event.pairId, event.orphans);
  if (event.kind === 'tlsBypassed' || event.kind === 'tlsClient') return tlsClients.handleEvent(event);
  if (event.kind === 'sealingKey') return authority.learnKey(event.pairId, event.key);
  if (event.kind === 'threadFailed') {
    health.threadFailed(event.thread, event.cause);
    return log.write('error', 'a thread failed, and is being replaced', { thread: event.thread, cause: event.cause });
  }
  if (event.kind === 'trace') {
    const { pairId, ...fields } = event.fields;
    return log.trace(event.module, event.message, {
      peer: pairId && control.state.peerName(String(pairId)),
      ...fields,
    });
  }
  const peer = control.state.peerName(event.pairId);
  if (event.kind === 'peerUp') {
    log.write('info', 'peer is up', { peer });
    calls.peerCameUp(event.pairId);
  } else if (event.kind === 'peerDown') log.write('warn', 'peer is down', { peer, cause: event.cause });
  else if (event.kind === 'linkChanged') {
    const { link, isUp, cause } = event;
    log.write(isUp ? 'info' : 'warn', isUp ? 'link is up' : 'link is down', { peer, link, cause });
  } else if (peer === undefined) return;
  else if (event.kind === 'peerLinks')
    await learnLinks(control, peerAct(peer, event.from, 'Announce its links'), event.pairId, event.links);
  else if (event.kind === 'peerTrust')
    await rollover.learn(peerAct(peer, event.from, 'Announce its identities'), event.pairId, event.trust);
  else await learnSubnets(control, peerAct(peer, event.from, 'Announce its subnets'), event.pairId, event.subnets);
}
