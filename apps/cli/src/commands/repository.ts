import { readFileSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ask, type KeysView, type RepositoryView, type ScrubView } from '@wanopt/api/client';
import { formatSize, quoted, Refusal } from '@wanopt/config/plain';
import type { Command } from 'commander';
import { folderOf, print, relay, subcommand } from '../invocation.js';
import { table } from '../table.js';

const POLL_MS = 200;
const MAX_PEM_BYTES = 256 * 1024;

export function addRepositoryCommands(program: Command): void {
  const repository = program.command('repository').description('show, check or empty the store of what has crossed');
  subcommand(repository, 'status', 'show its fill, its key and its last check').action(function () {
    return relay(this, ['GET', '/repository'], repositoryText);
  });
  subcommand(repository, 'verify', 'check every page and signature now, and drop what is bad').action(
    async function () {
      const folder = folderOf(this);
      await ask(folder, 'POST', '/repository/verify');
      let view: RepositoryView;
      while ((view = await ask<RepositoryView>(folder, 'GET', '/repository')).isScrubbing) await sleep(POLL_MS);
      const result = view.scrubs[0]!;
      if (result.failure) throw new Refusal(`the check could not finish: ${result.failure}. See \`wanopt status\`.`);
      print(this, result, scrubText);
    },
  );
  subcommand(repository, 'clear', "drop all of it, and the peers' copies; flows go on").action(function () {
    return relay(this, ['DELETE', '/repository'], () => 'The repository is empty.');
  });

  const keys = program.command('keys').description("choose who keeps the repository's key; a new key empties it");
  subcommand(keys, 'kmip <server>', 'have the KMIP server at HOST:PORT make and keep it')
    .requiredOption('--ca <file>', "the authority of the server's certificate, in PEM")
    .requiredOption('--cert <file>', "this appliance's client certificate")
    .requiredOption('--key <file>', 'the private key of that certificate')
    .action(function (server: string, { ca, cert, key }: Record<'ca' | 'cert' | 'key', string>) {
      const body = { server, ca: readPem(ca), certificate: readPem(cert), key: readPem(key) };
      return relay<KeysView>(this, ['PUT', '/keys', body], (view) => `The key is ${keysText(view)}.`);
    });
  subcommand(keys, 'peer', 'have each peer keep it, which is the default').action(function () {
    return relay<KeysView>(this, ['DELETE', '/keys'], (view) => `The key is ${keysText(view)}.`);
  });
}

/** As Windows saves it too: with a byte-order mark, or in UTF-16. */
function readPem(path: string): string {
  try {
    if (statSync(path).size > MAX_PEM_BYTES)
      throw new Refusal(`${quoted(path)} is too large to be a certificate or key.`);
    const bytes = readFileSync(path);
    const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
    return new TextDecoder(encoding).decode(bytes);
  } catch (error) {
    if (error instanceof Refusal) throw error;
    throw new Refusal(
      `cannot read ${quoted(path)} (${(error as NodeJS.ErrnoException).code}). Check its name and owner.`,
    );
  }
}

function keysText({ source, server, keyId = '' }: KeysView): string {
  return source === 'peer' ? 'kept by each peer' : `kept by the KMIP server ${server}, as ${quoted(keyId)}`;
}

function scrubText({ bytes, pages, blocks, damagedPages, damagedSignatures, lockedSegments }: ScrubView): string {
  const found =
    damagedPages || damagedSignatures
      ? `dropped ${damagedPages} damaged pages and ${damagedSignatures} signatures`
      : 'no damage';
  const skipped = lockedSegments
    ? ` ${lockedSegments} segments were not checked, since their key is not here yet.`
    : '';
  return `Checked ${formatSize(bytes)} in ${pages} pages and ${blocks} blocks: ${found}.${skipped}`;
}

function repositoryText({ usedBytes, limitBytes, keys, peers, isScrubbing, scrubs: [last] }: RepositoryView): string {
  const rows = peers.map(({ name, state, fault, segments, diskBytes, indexBytes }) => [
    ...[name, fault ? 'resting' : state, String(segments)],
    ...[formatSize(diskBytes), formatSize(indexBytes)],
  ]);
  return [
    `Fill        ${formatSize(usedBytes)} of ${formatSize(limitBytes)}`,
    `Key         ${keysText(keys)}`,
    `Last check  ${last ? `${last.finishedAt.replace(/\.\d+/, '')}. ${scrubText(last)}` : 'none yet.'}${isScrubbing ? ' One is under way.' : ''}`,
    ...(rows.length ? ['', table(['PEER', 'STATE', '>SEGMENTS', '>ON DISK', '>INDEX'], rows)] : []),
  ].join('\n');
}
