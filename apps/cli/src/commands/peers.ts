import type { PeerView } from '@wanopt/config';
import { abridged, formatDelay, formatSaved, formatSize } from '@wanopt/config/plain';
import type { Command } from 'commander';
import { relay, revisionOption, subcommand } from '../invocation.js';
import { table } from '../table.js';
import { readText } from '../text-input.js';

export function peerTable(peers: PeerView[]): string {
  if (!peers.length) return 'No peers yet. Run `wanopt invite` on one appliance, and `wanopt join` on the other.';
  return table(
    ['PEER', 'STATE', 'ADDRESS', '>RTT', 'COMPRESSION', '>LAN', '>WAN', '>SAVED', 'SERVES'],
    peers.map(({ name, state, node, address, rttMs, compression, bytes, subnets }) => [
      name,
      node === undefined ? state : `at ${node}`,
      address ?? '-',
      formatDelay(rttMs),
      compression,
      formatSize(bytes.lan),
      formatSize(bytes.wan),
      formatSaved(bytes),
      abridged(subnets) || '-',
    ]),
  );
}

export function addPeerCommands(program: Command): void {
  subcommand(program, 'invite', 'make a token with which one other appliance can join this one')
    .option('--address <host:port>', 'where the other appliance reaches this one (default: the tunnel address)')
    .option('--expires-in <duration>', 'how long the token is good for, up to 30d (default: 24h)')
    .action(function ({ address, expiresIn }: Record<string, string | undefined>) {
      return relay(
        this,
        'POST /invitations',
        { address, expiresIn },
        ({ token, address, expiresAt }) =>
          `Good once, until ${expiresAt.replace('.000', '')}, for an appliance that can reach ${address}. Run there:\n\n` +
          `wanopt join ${token}`,
      );
    });

  subcommand(program, 'join', 'pair with the appliance that made a token')
    .argument('<token>', 'from `wanopt invite`, or - to read it from stdin')
    .action(async function (given: string) {
      const token = given === '-' ? await readText('-') : given;
      return relay(this, 'POST /peers', { token }, ({ name, state, cause }) =>
        state === 'up' ? `Joined ${name}. The tunnel is up.` : `Joined ${name}. The tunnel is not up yet: ${cause}.`,
      );
    });

  const peer = program.command('peer').description('list, move or remove peers');
  subcommand(peer, 'list', 'list the peers').action(function () {
    return relay(this, 'GET /peers', {}, peerTable);
  });
  subcommand(peer, 'move <name> <address>', 'dial it at another HOST:PORT, if it answers there; its flows go on')
    .option('--force', 'do not try the address first, for a peer that is not there yet')
    .addOption(revisionOption())
    .action(function (name: string, address: string, options: { revision: string; force?: boolean }) {
      const { revision, force } = options;
      return relay(
        this,
        'PUT /peers/:name',
        { name, address, revision, force },
        () => `Dialling ${name} at ${address}.`,
      );
    });
  subcommand(peer, 'remove <name>', 'end its flows, and destroy its key and all that is stored for it').action(
    function (name: string) {
      return relay(this, 'DELETE /peers/:name', { name }, () => `Removed ${name}.`);
    },
  );
}
