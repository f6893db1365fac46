import type { IdentityView } from '@wanopt/config';
import type { Command } from 'commander';
import { relay, subcommand } from '../invocation.js';
import { timeText } from '../table.js';

export function addIdentityCommands(program: Command): void {
  const identity = program
    .command('identity')
    .description('show or replace the key by which peers know this appliance');
  subcommand(identity, 'show', 'show its fingerprint, and how far a rollover is').action(function () {
    return relay(this, 'GET /identity', {}, identityText);
  });
  subcommand(identity, 'roll', 'make a new identity and tell the peers; no flow is dropped')
    .option('--retire-after <duration>', 'how long the old one stays good (default: 24h)')
    .action(function ({ retireAfter }: { retireAfter?: string }) {
      return relay(this, 'POST /identity', { retireAfter }, identityText);
    });
  subcommand(identity, 'retire', 'destroy the old identity now, even if a peer has not heard of the new').action(
    function () {
      return relay(this, 'DELETE /identity', {}, identityText);
    },
  );
}

function identityText({ fingerprint, old }: IdentityView): string {
  const lines = [`Identity  ${fingerprint}`];
  if (old) lines.push(`Old one   ${old.fingerprint}, until ${timeText(old.retireAt)}`);
  if (old?.waitingFor.length) lines.push(`Yet to accept the new one: ${old.waitingFor.join(', ')}`);
  return lines.join('\n');
}
