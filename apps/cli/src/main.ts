import { createRequire } from 'node:module';
import { Refusal } from '@wanopt/config/plain';
import { Command } from 'commander';
import { addAccessCommands } from './commands/access.js';
import { addAdapterCommands } from './commands/adapters.js';
import { addApplicationCommands } from './commands/applications.js';
import { addBackupCommands } from './commands/backup.js';
import { addBridgeCommands } from './commands/bridge.js';
import { addClassCommands } from './commands/classes.js';
import { addCompletionCommand } from './commands/completion.js';
import { addConfigurationCommands, addConfirmOptions } from './commands/configuration.js';
import { addDiagnosticCommands } from './commands/diagnostics.js';
import { addDoctorCommand } from './commands/doctor.js';
import { addDrainCommand } from './commands/drain.js';
import { addFailoverCommands } from './commands/failover.js';
import { addFleetCommands } from './commands/fleet.js';
import { addFlowCommands } from './commands/flows.js';
import { addIdentityCommands } from './commands/identity.js';
import { addLifeCommands } from './commands/life.js';
import { addLinkCommands } from './commands/links.js';
import { addNetworkCommands } from './commands/network.js';
import { addNodeCommands } from './commands/nodes.js';
import { addOneArmedCommands } from './commands/one-armed.js';
import { addPeerCommands } from './commands/peers.js';
import { addReachabilityCommands } from './commands/reachability.js';
import { addReportCommands } from './commands/reports.js';
import { addRepositoryCommands } from './commands/repository.js';
import { addSettingCommands } from './commands/settings.js';
import { addStatusCommand } from './commands/status.js';
import { addFileCommands } from './files/commands.js';
import { DEFAULT_DIR_HELP } from './invocation.js';

const { version } = createRequire(import.meta.url)('../package.json') as { version: string };

const program = new Command('wanopt')
  .description('A WAN optimizer: bytes that have crossed the link once never cross it again.')
  .version(version)
  .option('--dir <folder>', `the appliance's state folder (default: ${DEFAULT_DIR_HELP})`)
  .option('--site <name>', 'have that site do it, if it has agreed to be managed from here')
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({
    outputError: (text, write) => {
      const cause = text
        .replace(/^error: /, '')
        .replace(/\s+/g, ' ')
        .trim();
      write(`wanopt: ${cause}${/[.?]\)?$/.test(cause) ? '' : '.'} Add --help for the usage.\n`);
    },
  });

addLifeCommands(program.commandsGroup('Run an appliance:'), version);
addPeerCommands(program.commandsGroup('Pair it with others:'));
addReachabilityCommands(program);
addIdentityCommands(program);
addFleetCommands(program);
addNodeCommands(program);
addBridgeCommands(program.commandsGroup('Carry traffic:'));
addOneArmedCommands(program);
addFailoverCommands(program);
addDrainCommand(program);
addNetworkCommands(program);
addAdapterCommands(program);
addApplicationCommands(program.commandsGroup('Share the WAN:'));
addClassCommands(program);
addLinkCommands(program);
addStatusCommand(program.commandsGroup('Watch it:'));
addReportCommands(program);
addFlowCommands(program);
addDoctorCommand(program);
addDiagnosticCommands(program);
addSettingCommands(program.commandsGroup('Manage it:'));
addConfigurationCommands(program);
addBackupCommands(program);
addRepositoryCommands(program);
addAccessCommands(program);
addFileCommands(program.commandsGroup('Work on files:'));
addCompletionCommand(program.commandsGroup('Help:').helpCommand(true));
addConfirmOptions(program);

// As in `wanopt flows | head`: the reader has what it wanted.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

try {
  await program.parseAsync();
} catch (error) {
  const isExpected = error instanceof Refusal || (error instanceof Error && 'syscall' in error);
  if (!isExpected) throw error;
  process.stderr.write(`wanopt: ${error.message}\n`);
  process.exitCode = 1;
}
