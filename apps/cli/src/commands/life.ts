import { hostname } from 'node:os';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { folderOf, print, subcommand } from '../invocation.js';

/** The state folder holds keys, and its socket obeys whoever can open it. */
const PRIVATE_UMASK = 0o077;

/** The bridge that wanopt made is the site's cable, so it comes back before any addon, lock or database can fail. */
async function restoreBridge(notesFile: string): Promise<void> {
  const { readNotes, restoreForwarding } = await import('@wanopt/agent/forwarding');
  // The appliance tries again once it runs, and raises an alarm.
  await restoreForwarding(readNotes(notesFile)).catch(({ message }: Error) =>
    process.stderr.write(`wanopt: cannot restore the bridge yet: ${message}\n`),
  );
}

export function addLifeCommands(program: Command, version: string): void {
  subcommand(program, 'init', 'make a new appliance: its folder, identity and settings')
    .option('--name <name>', 'what its peers call it', hostname().split('.')[0])
    .option('--tunnel <host:port>', 'where peers connect (default: 0.0.0.0:7800)')
    .option('--admin <host:port>', 'where its GUI and API are served (default: 127.0.0.1:7443)')
    .action(async function ({ name, tunnel, admin }: Record<string, string | undefined>) {
      const [agent, { initialize }] = await Promise.all([
        import('@wanopt/agent/identity'),
        import('@wanopt/api/offline'),
      ]);
      process.umask(PRIVATE_UMASK);
      const folder = folderOf(this);
      const made = await initialize(folder, { name, tunnel, admin }, agent);
      print(this, made, ({ name, dir }) => `Made ${name} in ${dir}. Start it with \`${folder.startCommand}\`.`);
    });

  program
    .command('run')
    .description('run the appliance in the foreground, until SIGTERM or SIGINT')
    .action(async function () {
      const stopAsked = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
      const folder = folderOf(this);
      await restoreBridge(folder.bridgeNotes);
      const [{ Agent, Systemd }, { startAppliance }] = await Promise.all([
        import('@wanopt/agent'),
        import('@wanopt/api'),
      ]);
      process.umask(PRIVATE_UMASK);
      const systemd = new Systemd();
      const guiFolder = fileURLToPath(new URL('.', import.meta.resolve('@wanopt/web/index.html')));
      const appliance = await startAppliance(folder, { version, guiFolder }, (options) => new Agent(options));
      const { name, tunnel, admin, hasAdministrator } = appliance;
      const hint = hasAdministrator ? '' : 'To sign in there, run `wanopt user link`.\n';
      process.stdout.write(`${name} is ready: tunnel on ${tunnel}, GUI on https://${admin}/\n${hint}`);
      systemd.ready(`${name}: tunnel on ${tunnel}, GUI on https://${admin}/`, appliance.takeTurn);
      await stopAsked;
      systemd.stopping();
      await appliance.stop();
      // A caller that is still in its handshake would hold the process for some seconds more.
      process.exit(0);
    });
}
