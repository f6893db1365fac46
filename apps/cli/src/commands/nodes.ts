import type { NameConflictView, NodeView } from '@wanopt/config';
import { abridged } from '@wanopt/config/plain';
import type { Command } from 'commander';
import { relay, subcommand } from '../invocation.js';
import { table, timeText } from '../table.js';
import { readText } from '../text-input.js';

type Options = Record<string, string | undefined>;

function nodeTable(nodes: NodeView[]): string {
  if (!nodes.length) return 'This site is one appliance. Run `wanopt node invite` to add another.';
  return table(
    ['NODE', 'ADDRESS', 'STATE', 'SERVES'],
    nodes.map(({ name, address, isSelf, state, cause, isStandby, peers }) => [
      name,
      address,
      isSelf ? 'this one' : cause ? `${state}: ${cause}` : state,
      abridged(peers) || (isStandby ? 'on standby' : '-'),
    ]),
  );
}

function conflictTable(conflicts: NameConflictView[]): string {
  if (!conflicts.length) return 'Nothing is set aside at this node.';
  return table(
    ['>ID', 'KIND', 'NAME', 'MADE', 'BY', 'AT NODE'],
    conflicts.map(({ id, kind, name, madeAt, madeBy, node }) => [
      String(id),
      kind,
      name,
      timeText(madeAt),
      madeBy,
      node,
    ]),
  );
}

function addConflictCommands(node: Command): void {
  const conflict = node.command('conflict').description('recover a user, token or peer whose name was made twice');
  subcommand(conflict, 'list', 'list those that are set aside at this node').action(function () {
    return relay(this, 'GET /node-conflicts', {}, conflictTable);
  });
  subcommand(conflict, 'restore <id>', 'put it back into use, with its password or keys')
    .option('--as <name>', 'its new name (default: its old one, if that is free)')
    .action(function (id: string, { as: name }: Options) {
      return relay(
        this,
        'POST /node-conflicts/:id',
        { id, name },
        ({ kind, name }) => `Restored the ${kind} as ${name}.`,
      );
    });
  subcommand(conflict, 'discard <id>', 'destroy it').action(function (id: string) {
    return relay(
      this,
      'DELETE /node-conflicts/:id',
      { id },
      ({ kind, name }) => `Discarded the earlier ${kind} ${name}.`,
    );
  });
}

const describingItself = (command: Command): Command =>
  command
    .option('--address <host:port>', 'where the other nodes reach this one alone (default: the tunnel address)')
    .option('--name <name>', 'what this node is called (default: the name that it was made with)');

export function addNodeCommands(program: Command): void {
  const node = program.command('node').description('make several appliances one site to their peers');
  describingItself(subcommand(node, 'invite', 'make a token with which another appliance becomes a node of this site'))
    .option('--expires-in <duration>', 'how long the token is good for, up to 24h (default: 1h)')
    .action(function ({ address, name, expiresIn }: Options) {
      return relay(
        this,
        'POST /node-invitations',
        { address, name, expiresIn },
        ({ token, address, expiresAt }) =>
          `Good once, until ${expiresAt.replace('.000', '')}. Whoever uses it gets all the keys of this site.\n` +
          `Run on an appliance that has no peers and can reach ${address}:\n\nwanopt node join ${token}`,
      );
    });
  describingItself(subcommand(node, 'join', "take a site's name, keys, peers, configuration and users for one's own"))
    .argument('<token>', 'from `wanopt node invite`, or - to read it from stdin')
    .action(async function (given: string, { address, name }: Options) {
      const token = given === '-' ? await readText('-') : given;
      return relay(this, 'POST /nodes', { token, address, name }, (nodes) => `Joined.\n\n${nodeTable(nodes)}`);
    });
  subcommand(node, 'list', 'list the nodes, and the peers that each serves').action(function () {
    return relay(this, 'GET /nodes', {}, nodeTable);
  });
  subcommand(node, 'move <name> <address>', 'have the others reach it at another HOST:PORT').action(function (
    name: string,
    address: string,
  ) {
    return relay(this, 'PUT /nodes/:name', { name, address }, () => `${name} is dialled at ${address}.`);
  });
  subcommand(node, 'remove <name>', "stop sharing with it, and have it forget the site's keys and peers").action(
    function (name: string) {
      return relay(this, 'DELETE /nodes/:name', { name }, () => `Removed ${name}.`);
    },
  );
  addConflictCommands(node);
}
