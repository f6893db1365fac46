import { homedir } from 'node:os';
import { join } from 'node:path';
import { ask, Folder, type Target } from '@wanopt/api/client';
import type { Answer, Input, OperationKey } from '@wanopt/config';
import { ANY_REVISION, onlyAt, Refusal } from '@wanopt/config/plain';
import { type Command, Option } from 'commander';

export const DEFAULT_DIR_HELP = '$WANOPT_DIR, else /var/lib/wanopt for root and ~/.local/state/wanopt for others';

/** For a command that only asks, and so can go to another site. */
export function targetOf(command: Command): Target {
  const { site } = command.optsWithGlobals<{ site?: string }>();
  if (site === '') throw new Refusal('--site is empty. Name a site, or leave the option out.');
  return site === undefined ? ownFolder(command) : { hub: ownFolder(command), site };
}

/** For a command that works on this host. */
export function folderOf(command: Command): Folder {
  const target = targetOf(command);
  if ('site' in target) throw new Refusal(onlyAt(target.site));
  return target;
}

function ownFolder(command: Command): Folder {
  const { dir } = command.optsWithGlobals<{ dir?: string }>();
  if (dir === '') throw new Refusal('--dir is empty. Name a folder, or leave the option out.');
  const { WANOPT_DIR, XDG_STATE_HOME } = process.env;
  const own = process.getuid?.() === 0 ? '/var/lib' : XDG_STATE_HOME || join(homedir(), '.local', 'state');
  return new Folder(dir ?? (WANOPT_DIR || join(own, 'wanopt')));
}

/** Adds a subcommand whose result can be printed as JSON. */
export function subcommand(parent: Command, usage: string, description: string): Command {
  return parent.command(usage).description(description).option('--json', 'print the result as JSON');
}

/** Without it, a command that names its new value means that value, whatever was there. */
export const revisionOption = (): Option =>
  new Option('--revision <revision>', 'refuse if the record has changed since --json showed this revision').default(
    ANY_REVISION,
    'any',
  );

export function print<Result>(command: Command, result: Result, asText: (result: Result) => string): void {
  const { warning } = result as { warning?: string };
  if (warning) process.stderr.write(`wanopt: warning: ${warning}\n`);
  process.stdout.write(`${command.opts().json ? JSON.stringify(result, null, 2) : asText(result)}\n`);
}

/** Asks the running appliance, and prints its answer. */
export async function relay<Key extends OperationKey>(
  command: Command,
  key: Key,
  input: Input<Key>,
  asText: (result: Answer<Key>) => string,
): Promise<void> {
  print(command, await ask(targetOf(command), key, withConfirmation(command, input)), asText);
}

export const confirmWithinOf = (command: Command): string | undefined =>
  command.opts<{ confirmWithin?: string }>().confirmWithin;

/** The request, with the command's `--confirm-within` if that was given. */
export const withConfirmation = <Given>(command: Command, input: Given): Given => ({
  ...input,
  confirmWithin: confirmWithinOf(command),
});

/** For a command whose options are named as the request's fields are. The appliance checks them. */
export function requestOf<Given>(command: Command, name: string): Given {
  return { ...command.opts(), json: undefined, name } as Given;
}

/** These two are for a record that goes by its name. */
export const changeCommand = (parent: Command): Command =>
  subcommand(parent, 'change <name>', 'change what is given, and leave the rest; `none` takes a value away')
    .option('--rename <name>', 'give it another name')
    .addOption(revisionOption());

export function removeCommand(parent: Command, key: `DELETE /${'applications' | 'classes' | 'links'}/:name`): void {
  subcommand(parent, 'remove <name>', 'remove one that nothing refers to')
    .addOption(revisionOption())
    .action(function (name: string, { revision }: { revision: string }) {
      return relay(this, key, { name, revision }, ({ name }) => `Removed ${name}.`);
    });
}
