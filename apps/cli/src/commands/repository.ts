import { setTimeout as sleep } from 'node:timers/promises';
import { ask } from '@wanopt/api/client';
import type { KeysView, RepositoryView, ScrubView } from '@wanopt/config';
import { formatSize, quoted, Refusal } from '@wanopt/config/plain';
import type { Command } from 'commander';
import { print, relay, subcommand, targetOf } from '../invocation.js';
import { table, timeText } from '../table.js';
import { readText } from '../text-input.js';

const POLL_MS = 200;

export function addRepositoryCommands(program: Command): void {
  const repository = program.command('repository').description('show, check or empty the store of what has crossed');
  subcommand(repository, 'status', 'show its fill, its key and its last check').action(function () {
    return relay(this, 'GET /repository', {}, repositoryText);
  });
  subcommand(repository, 'verify', 'check every page and signature now, and drop what is bad').action(
    async function () {
      const target = targetOf(this);
      await ask(target, 'POST /repository/verify');
      let view: RepositoryView;
      while ((view = await ask(target, 'GET /repository')).isScrubbing) await sleep(POLL_MS);
      const result = view.scrubs[0]!;
      print(this, result, scrubText);
      const failure = failureOf(result);
      if (failure) throw new Refusal(`the check could not finish: ${failure}. See \`wanopt status\`.`);
    },
  );
  subcommand(repository, 'clear', "drop all of it, and the peers' copies; flows go on").action(function () {
    return relay(this, 'DELETE /repository', {}, () => 'The repository is empty.');
  });

  const keys = program.command('keys').description("choose who keeps the repository's key; a new key empties it");
  subcommand(keys, 'kmip <server>', 'have the KMIP server at HOST:PORT make and keep it')
    .requiredOption('--ca <file>', "the authority of the server's certificate, in PEM")
    .requiredOption('--cert <file>', "this appliance's client certificate")
    .requiredOption('--key <file>', 'the private key of that certificate')
    .action(async function (server: string, { ca, cert, key }: Record<'ca' | 'cert' | 'key', string>) {
      const body = { server, ca: await readText(ca), certificate: await readText(cert), key: await readText(key) };
      return relay(this, 'PUT /keys', body, (view) => `The key is ${keysText(view)}.`);
    });
  subcommand(keys, 'peer', 'have each peer keep it, which is the default').action(function () {
    return relay(this, 'DELETE /keys', {}, (view) => `The key is ${keysText(view)}.`);
  });
}

function keysText({ source, server, keyId = '' }: KeysView): string {
  return source === 'peer' ? 'kept by each peer' : `kept by the KMIP server ${server}, as ${quoted(keyId)}`;
}

/** A site that runs 0.1.0 reports locked segments without a failure. */
function failureOf({ failure, lockedSegments }: ScrubView): string | undefined {
  return (
    failure ?? (lockedSegments ? `the repository's key is not here for ${lockedSegments} of its segments` : undefined)
  );
}

function scrubText(result: ScrubView): string {
  const { bytes, pages, blocks, damagedPages, damagedSignatures } = result;
  const checked = `${formatSize(bytes)} in ${pages} pages and ${blocks} blocks`;
  const hasDamage = damagedPages + damagedSignatures > 0;
  const dropped = `dropped ${damagedPages} damaged pages and ${damagedSignatures} signatures`;
  if (!failureOf(result)) return `Checked ${checked}: ${hasDamage ? dropped : 'no damage'}.`;
  return `Unfinished after ${checked}${hasDamage ? `: ${dropped}` : ''}.`;
}

function copyText({ state, behindBytes }: NonNullable<RepositoryView['peers'][number]['copy']>): string {
  return behindBytes ? `${state}, ${formatSize(behindBytes)} behind` : state;
}

function repositoryText({ usedBytes, limitBytes, keys, peers, isScrubbing, scrubs: [last] }: RepositoryView): string {
  const rows = peers.map(({ name, state, fault, segments, diskBytes, indexBytes, copy }) => [
    ...[name, fault ? 'resting' : copy ? copyText(copy) : state, String(segments)],
    ...[formatSize(diskBytes), formatSize(indexBytes)],
  ]);
  return [
    `Fill        ${formatSize(usedBytes)} of ${formatSize(limitBytes)}`,
    `Key         ${keysText(keys)}`,
    `Last check  ${last ? `${timeText(last.finishedAt)}. ${scrubText(last)}` : 'none yet.'}${isScrubbing ? ' One is under way.' : ''}`,
    ...(rows.length ? ['', table(['PEER', 'STATE', '>SEGMENTS', '>ON DISK', '>INDEX'], rows)] : []),
  ].join('\n');
}
