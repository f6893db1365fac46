/** What can be done to an appliance that is not running. */
import { linkSync, mkdirSync, rmSync } from 'node:fs';
import type { KnownIdentity } from '@wanopt/agent';
import { parseHostPort, parseOrRefuse, readSettings, Refusal, REQUESTS } from '@wanopt/config';
import type { Folder } from './folder.js';
import { lockFolder } from './state/database.js';
import { State } from './state/state.js';

export interface Initialized {
  name: string;
  dir: string;
  tunnel: string;
  admin: string;
}

/** The folder gets a whole appliance or none. */
export function initialize(folder: Folder, input: unknown, identity: KnownIdentity): Initialized {
  const { name, ...given } = parseOrRefuse(REQUESTS.init, input);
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

  const draft = `${folder.database}.${process.pid}`;
  try {
    mkdirSync(folder.path, { recursive: true, mode: 0o700 });
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new Refusal(
      `cannot make the folder ${folder.path} (${code}). Choose one that this user may write with --dir.`,
    );
  }
  const state = new State(draft);
  try {
    state.putSite({ name });
    state.putIdentity(identity);
    state.putSetting('tunnel.listen', tunnel);
    state.putSetting('admin.listen', admin);
    linkSync(draft, folder.database);
  } catch (error) {
    throw (error as NodeJS.ErrnoException).code === 'EEXIST' ? taken : error;
  } finally {
    state.close();
    rmSync(draft, { force: true });
  }
  return { name, dir: folder.path, tunnel, admin };
}

export function withState<T>(folder: Folder, work: (state: State) => T): T {
  const lock = lockFolder(folder);
  try {
    const state = new State(folder.database);
    try {
      return work(state);
    } finally {
      state.close();
    }
  } finally {
    lock.close();
  }
}
