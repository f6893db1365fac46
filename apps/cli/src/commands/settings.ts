import type * as Api from '@wanopt/api/offline';
import { ask, type Folder, NotRunning } from '@wanopt/api/client';
import type { Answer, Input, OperationKey, SettingView } from '@wanopt/config';
import type { Command } from 'commander';
import { confirmWithinOf, print, revisionOption, subcommand, targetOf, withConfirmation } from '../invocation.js';
import { table } from '../table.js';

/** Settings can be reached while the appliance is stopped too, since one of them may be why it cannot start. */
async function runningOrNot<Key extends OperationKey>(
  command: Command,
  key: Key,
  input: Input<Key>,
  stopped: (api: typeof Api, folder: Folder) => Promise<Answer<Key>>,
): Promise<Answer<Key>> {
  const target = targetOf(command);
  try {
    return await ask(target, key, withConfirmation(command, input), 0);
  } catch (error) {
    if (!(error instanceof NotRunning) || 'site' in target || confirmWithinOf(command) !== undefined) throw error;
    process.umask(0o077);
    return stopped(await import('@wanopt/api/offline'), target);
  }
}

export function addSettingCommands(program: Command): void {
  subcommand(program, 'get [key]', 'show one setting, or all').action(async function (key: string | undefined) {
    if (key !== undefined) {
      const one = await runningOrNot(this, 'GET /settings/:key', { key }, (api, folder) =>
        api.withState(folder, (state) => api.getSetting(state, key)),
      );
      return print(this, one, ({ value }) => value);
    }
    const all = await runningOrNot(this, 'GET /settings', {}, (api, folder) => api.withState(folder, api.listSettings));
    const rowOf = (setting: SettingView): string[] => [setting.key, setting.value, setting.default, setting.purpose];
    print(this, all, () => table(['SETTING', 'VALUE', 'DEFAULT', 'PURPOSE'], all.map(rowOf)));
  });

  subcommand(program, 'set <key> <value>', 'change a setting, at once; `wanopt get` lists them')
    .addOption(revisionOption())
    .action(async function (key: string, value: string, { revision }: { revision: string }) {
      const request = { key, value, revision };
      const setting = await runningOrNot(this, 'PUT /settings/:key', request, (api, folder) =>
        api.setStopped(folder, request),
      );
      print(this, setting, ({ key, value, was }) => `${key} is ${value}.${was === value ? '' : ` It was ${was}.`}`);
    });
}
