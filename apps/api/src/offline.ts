/** What can be done to an appliance that is not running. */
import { linkSync, mkdirSync, rmSync } from 'node:fs';
import type { Identity, KnownIdentity } from '@wanopt/agent';
import { type Answer, listenField, nameField, OPERATIONS, parseHostPort, parseOrRefuse } from '@wanopt/config';
import { readSettings, Refusal, type Request } from '@wanopt/config';
import { z } from 'zod';
import { audited } from './audit/records.js';
import type { Folder } from './folder.js';
import { asOwner } from './folder-owner.js';
import { putSetting } from './operations/settings.js';
import { operator } from './operator.js';
import { lockFolder } from './state/database.js';
import { LastGoodCopy } from './state/last-good-copy.js';
import { State } from './state/state.js';
import { StateGuard } from './state/state-guard.js';

export { getSetting, listSettings } from './operations/settings.js';

const INIT = z.strictObject({ name: nameField, tunnel: listenField.optional(), admin: listenField.optional() });

export interface Initialized {
  name: string;
  dir: string;
  tunnel: string;
  admin: string;
}

/** The folder gets a whole appliance or none. */
export async function initialize(
  folder: Folder,
  input: unknown,
  make: { createIdentity: () => Promise<KnownIdentity>; createCertificate: (name: string) => Promise<Identity> },
): Promise<Initialized> {
  const { name, ...given } = parseOrRefuse(INIT, input);
  const settings = readSettings({ 'tunnel.listen': given.tunnel, 'admin.listen': given.admin });
  const [tunnel, admin] = [settings['tunnel.listen'], settings['admin.listen']];
  const [a, b] = [parseHostPort(tunnel), parseHostPort(admin)];
  if (
    a.port === b.port &&
    (a.host === b.host || [a.host, b.host].some((host) => host === '0.0.0.0' || host === '::'))
  ) {
    throw new Refusal(`the tunnel and the admin address cannot share port ${a.port}. Give each its own.`);
  }
  const taken = new Refusal(`${folder.path} already holds an appliance. Use it, or choose another folder with --dir.`);
  if (folder.isInitialized) throw taken;

  const [identity, certificate] = [await make.createIdentity(), await make.createCertificate(name)];
  const draft = `${folder.database}.${process.pid}`;
  const act = { ...operator(), action: 'Make the appliance' };
  makeFolder(folder);
  await asOwner(folder, () => {
    const state = new State(draft);
    try {
      state.transaction(() =>
        audited(state, act, () => {
          state.putSite({ name });
          state.putIdentity(identity);
          state.putCertificate({ source: 'own', ...certificate });
          state.putSetting('tunnel.listen', tunnel);
          state.putSetting('admin.listen', admin);
        }),
      );
      linkSync(draft, folder.database);
      // One that is here belongs to an appliance whose database was deleted.
      new LastGoodCopy(folder.lastGoodCopy).remove();
    } catch (error) {
      throw (error as NodeJS.ErrnoException).code === 'EEXIST' ? taken : error;
    } finally {
      state.close();
      rmSync(draft, { force: true });
    }
  });
  return { name, dir: folder.path, tunnel, admin };
}

export function makeFolder(folder: Folder): void {
  try {
    mkdirSync(folder.path, { recursive: true, mode: 0o700 });
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new Refusal(
      `cannot make the folder ${folder.path} (${code}). Choose one that this user may write with --dir.`,
    );
  }
}

export function setStopped(
  folder: Folder,
  request: Request<'PUT /settings/:key'>,
): Promise<Answer<'PUT /settings/:key'>> {
  const act = { ...operator(), action: OPERATIONS['PUT /settings/:key'].summary };
  return withState(folder, (state) =>
    state.transaction(() => audited(state, act, () => putSetting(state, request)).result),
  );
}

export function withState<T>(folder: Folder, work: (state: State) => T | Promise<T>): Promise<T> {
  return asOwner(folder, async () => {
    const lock = lockFolder(folder);
    try {
      const guard = new StateGuard(folder);
      try {
        return await work(guard.state);
      } catch (error) {
        throw guard.explain(error);
      } finally {
        guard.close();
      }
    } finally {
      lock.close();
    }
  });
}
