import { ask } from '@wanopt/api/client';
import type { AdaptersView, TlsView } from '@wanopt/config';
import { formatHostPatterns, formatSize, Refusal } from '@wanopt/config/plain';
import type { Command } from 'commander';
import { relay, subcommand, targetOf } from '../invocation.js';
import { timeText } from '../table.js';
import { readText } from '../text-input.js';

export function addAdapterCommands(program: Command): void {
  subcommand(program, 'adapters', 'show what was done for HTTP, TLS, SMB and NFS').action(function () {
    return relay(this, 'GET /adapters', {}, adaptersText);
  });

  const cache = program.command('cache').description('purge the HTTP cache');
  subcommand(cache, 'purge [prefix]', 'drop all responses, or those whose address starts so').action(function (
    prefix: string | undefined,
  ) {
    return relay(
      this,
      'POST /cache/purge',
      { prefix },
      ({ purged }) => `Dropped ${purged} ${purged === 1 ? 'response' : 'responses'}.`,
    );
  });

  const tls = program.command('tls').description('open the TLS of the hosts in tls.hosts');
  subcommand(tls, 'status', 'show the hosts, the authorities, and what is bypassed and why').action(function () {
    return relay(this, 'GET /tls', {}, tlsText);
  });
  addAuthorityCommands(tls.command('ca').description("the authority that this site's clients are to trust"));
  const trust = tls.command('trust').description("the authorities of this site's servers, beside the system's");
  subcommand(trust, 'add <file>', "trust the CAs, or the servers' own certificates, in a PEM file").action(
    async function (file: string) {
      return relay(this, 'POST /tls/trusted', { certificate: await readText(file) }, tlsText);
    },
  );
  subcommand(trust, 'remove <fingerprint>', 'stop trusting one').action(function (fingerprint: string) {
    return relay(this, 'DELETE /tls/trusted/:fingerprint', { fingerprint }, tlsText);
  });
  subcommand(tls, 'retry <host>', "intercept a bypassed host's TLS again")
    .option('--client <address>', 'only for this client')
    .action(function (host: string, { client }: { client?: string }) {
      const done = `${host} is no longer bypassed${client ? ` for ${client}` : ''}.`;
      return relay(this, 'DELETE /tls/bypassed/:host', { host, client }, () => done);
    });
}

function addAuthorityCommands(ca: Command): void {
  const madeText = (view: TlsView): string =>
    `${tlsText(view)}\n\nInstall what \`wanopt tls ca export\` prints on each client.`;
  const replacing = (usage: string, description: string): Command =>
    subcommand(ca, usage, description)
      .option('--replace', 'drop the present one, which clients may trust')
      .hook('preAction', async (command) => {
        if (command.opts().replace || !(await ask(targetOf(command), 'GET /tls')).authority) return;
        throw new Refusal('there is an authority already, and its key would be lost. Add --replace if that is meant.');
      });
  replacing('create [domains...]', 'make one that can vouch only for these domains (default: tls.hosts)').action(
    function (domains: string[]) {
      return relay(this, 'POST /tls/authority', { domains: domains.length ? domains : undefined }, madeText);
    },
  );
  replacing('import', 'use one of your own')
    .requiredOption('--cert <file>', 'in PEM, with any chain after it')
    .requiredOption('--key <file>', 'its private key')
    .action(async function ({ cert, key }: Record<'cert' | 'key', string>) {
      return relay(
        this,
        'PUT /tls/authority',
        { certificate: await readText(cert), key: await readText(key) },
        madeText,
      );
    });
  ca.command('export')
    .description('print its certificate, in PEM')
    .action(async function () {
      const { authority } = await ask(targetOf(this), 'GET /tls');
      if (!authority) throw new Refusal('there is no authority yet. Make one with `wanopt tls ca create`.');
      process.stdout.write(`${authority.pem.trimEnd()}\n`);
    });
  subcommand(ca, 'remove', 'destroy its key; all TLS is then left alone').action(function () {
    return relay(this, 'DELETE /tls/authority', {}, () => 'The authority is removed.');
  });
}

function adaptersText({ http, tls, smb, nfs, faults }: AdaptersView): string {
  return [
    `HTTP   ${http.requests} requests, of which ${http.decoded} were asked for uncompressed`,
    `Cache  ${formatSize(http.cachedBytes)} given in ${http.hits} hits, ${http.revalidations} revalidations and ${http.sharedFetches} shared fetches`,
    `       holds ${http.objects} responses, ${formatSize(http.usedBytes)} of ${formatSize(http.limitBytes)}`,
    `TLS    ${tls.opened} connections opened, ${tls.bypassed} bypassed`,
    `SMB    ${smb.flows} connections; ${smb.readsAnswered} reads answered from ${formatSize(smb.readAheadBytes)} read ahead, ${formatSize(smb.unusedBytes)} unused`,
    `NFS    ${nfs.flows} connections; ${formatSize(nfs.dataBytes)} of file data sent`,
    ...(faults ? [`${faults} connections were reset for a fault. Please report this, with the log.`] : []),
  ].join('\n');
}

function bypassLines({ host, reason, client, expiresAt, cause, remedy }: TlsView['bypassed'][number]): string[] {
  const scope = client && expiresAt ? `, for ${client} until ${timeText(expiresAt)}` : '';
  return [`${host} (${reason})${scope}: ${cause}.`, `  ${remedy}`];
}

function tlsText({ hosts, authority, crl, trusted, bypassed, skipped }: TlsView): string {
  const about = ({ subject, expiresAt, fingerprint }: TlsView['trusted'][number]): string[] => [
    `${subject}, until ${timeText(expiresAt)}`,
    fingerprint,
  ];
  const own = authority && [
    ...about(authority),
    `for ${authority.permitted.join(', ') || 'any name'}`,
    ...(authority.hasKey ? [] : ['its key is sealed until a peer, or the KMIP server, is reached']),
  ];
  const parts = {
    Hosts: [formatHostPatterns(hosts)],
    Authority: own ?? ['none'],
    CRL: [crl.listen ? `served on ${crl.listen}` : (crl.problem ?? 'not served')],
    Trusted: ["the system's authorities", ...trusted.flatMap(about)],
    Bypassed: bypassed.length ? bypassed.flatMap(bypassLines) : ['none'],
    Skipped: skipped.map(({ host, client, cause, at }) => `${host}, from ${client} at ${timeText(at)}: ${cause}.`),
  };
  return Object.entries(parts)
    .flatMap(([title, lines]) => lines.map((line, i) => (i ? '' : title).padEnd(11) + line))
    .join('\n');
}
