import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Certificates, MiB } from '../../harness/index.js';
import { Lab } from '../lab.js';
import { FAMILIES } from '../network/addresses.js';
import { percentOnWire, publishNew } from '../traffic/repeat.js';
import { CURL, WebServer } from '../traffic/web.js';

const [LISTED, UNLISTED] = ['files.example.com', 'other.example.org'];
const PORT = { good: 443, expired: 444, misnamed: 445 };

export async function opening(lab, report) {
  const { branch, hq } = lab;
  const certificates = new Certificates(lab.newFolder('certificates'));
  const issuer = await certificates.authority("The servers' authority");
  const web = await WebServer.start(lab, hq.host, {
    [PORT.good]: await certificates.host([LISTED, UNLISTED], { issuer }),
    [PORT.expired]: await certificates.host([LISTED], { issuer, days: -1 }),
    [PORT.misnamed]: await certificates.host(['wrong.example.com'], { issuer }),
  });
  await hq.appliance.cli('tls', 'trust', 'add', issuer.certFile);
  await branch.appliance.cli('set', 'tls.hosts', '*.example.com');
  await branch.appliance.cli('tls', 'ca', 'create');
  const trusted = join(lab.folder, 'trusted.pem');
  writeFileSync(trusted, issuer.cert + (await branch.appliance.cli('tls', 'ca', 'export')));
  const asking = (secureName, port, ...options) => ({ secureName, port, options: ['--cacert', trusted, ...options] });
  const savedOnRepeat = async (family, how, bytes) => {
    const name = publishNew(web, bytes);
    const fetch = () => percentOnWire(lab, web, branch.host, family, name, how);
    return (await fetch()) > 0 ? 100 - (await fetch()) : NaN;
  };

  for (const [family, version] of [
    [4, '--http1.1'],
    [6, '--http2'],
  ]) {
    const saved = await savedOnRepeat(family, asking(LISTED, PORT.good, version), 8 * MiB);
    report.atLeast(
      `IPv${family}, ${version.slice(2)}: saved on a repeat of 8 MiB that may not be cached`,
      saved,
      99,
      '%',
    );
  }
  report.atMost(
    'saved for a name that is not listed',
    await savedOnRepeat(4, asking(UNLISTED, PORT.good), MiB),
    0,
    '%',
  );
  const name = publishNew(web, MiB);
  for (const family of FAMILIES) {
    const checking = ['-CAfile', trusted, '-crl_check', '-crl_download', '-verify_return_error', '-brief'];
    const server = ['-connect', hq.host.endpoint(family, PORT.good), '-servername', LISTED];
    const { stderr } = await branch.host.attempt(['env', '-i', 'openssl', 's_client', ...server, ...checking]);
    report.holds(
      `IPv${family}: a client that checks revocation fetches our CRL`,
      /O ?= ?wanopt/.test(stderr) && stderr.includes('Verification: OK'),
    );
    for (const fault of ['expired', 'misnamed']) {
      const fetch = (...options) => web.fetch(branch.host, family, name, asking(LISTED, PORT[fault], ...options));
      report.holds(
        `IPv${family}: a certificate that is ${fault} fails at the client`,
        (await fetch()).status === CURL.badCertificate,
      );
      report.holds('  and a client that does not care still gets its file', (await fetch('--insecure')).isIntact);
    }
  }
  await web.stop();
}

export const tls = {
  purpose: 'HTTPS that is opened, with curl and nginx',
  parts: { opening: Lab.part('Listed, unlisted and bad certificates', { wan: { rttMs: 20 } }, opening) },
};
