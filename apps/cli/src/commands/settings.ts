import type * as Api from '@wanopt/api';
import { askNow, type Method, NotRunning, type SettingView } from '@wanopt/api/client';
import { quoted, Refusal } from '@wanopt/config/plain';
import type { Command } from 'commander';
import { folderOf, print, subcommand } from '../invocation.js';
import { table } from '../table.js';

type State = Parameters<typeof Api.listSettings>[0];

/** Settings can be reached while the appliance is stopped too, since one of them may be why it cannot start. */
async function runningOrNot<Result>(
  command: Command,
  [method, path, body]: [Method, string, object?],
  stopped: (api: typeof Api, state: State) => Result,
): Promise<Result> {
  const folder = folderOf(command);
  try {
    return await askNow<Result>(folder, method, path, body);
  } catch (error) {
    if (!(error instanceof NotRunning)) throw error;
    const api = await import('@wanopt/api');
    process.umask(0o077);
    return api.withState(folder, (state) => stopped(api, state));
  }
}

function pathOf(key: string): string {
  if (/^\w[\w.-]{0,63}$/.test(key)) return `/settings/${key}`;
  throw new Refusal(`there is no setting ${quoted(key)}. \`wanopt get\` lists them.`);
}

export function addSettingCommands(program: Command): void {
  subcommand(program, 'get [key]', 'show one setting, or all').action(async function (key: string | undefined) {
    if (key !== undefined) {
      const one = await runningOrNot(this, ['GET', pathOf(key)], (api, state) => api.getSetting(state, key));
      return print(this, one, ({ value }) => value);
    }
    const all = await runningOrNot(this, ['GET', '/settings'], (api, state) => api.listSettings(state));
    const rowOf = (setting: SettingView): string[] => [setting.key, setting.value, setting.default, setting.purpose];
    print(this, all, () => table(['SETTING', 'VALUE', 'DEFAULT', 'PURPOSE'], all.map(rowOf)));
  });

  subcommand(program, 'set <key> <value>', 'change a setting, at once; `wanopt get` lists them').action(async function (
    key: string,
    value: string,
  ) {
    const request: [Method, string, object] = ['PUT', pathOf(key), { value }];
    const setting = await runningOrNot(this, request, (api, state) => api.putSetting(state, key, value));
    print(this, setting, () => `${setting.key} is ${setting.value}.`);
  });
}
