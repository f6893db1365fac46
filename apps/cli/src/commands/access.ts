import type { CertificateView } from '@wanopt/config';
import { ROLES } from '@wanopt/config/plain';
import type { Command } from 'commander';
import { relay, revisionOption, subcommand } from '../invocation.js';
import { table, timeText } from '../table.js';
import { readPassword, readText } from '../text-input.js';

const ROLE_HELP = `one of ${ROLES.join(', ')}`;

export function addAccessCommands(program: Command): void {
  addUserCommands(program.command('user').description('who may sign in to the GUI'));
  addTokenCommands(program.command('token').description('API tokens, for scripts and for Prometheus'));
  addCertificateCommands(program.command('certificate').description('the HTTPS certificate of the GUI and the API'));
}

function addUserCommands(user: Command): void {
  subcommand(user, 'link', 'print a one-time link at which to make the first administrator').action(function () {
    return relay(
      this,
      'POST /setup-link',
      {},
      ({ url, expiresAt }) => `Good once, until ${timeText(expiresAt)}:\n\n${url}`,
    );
  });
  subcommand(user, 'add <name>', 'add a user; the password is asked for, or read from stdin')
    .requiredOption('--role <role>', ROLE_HELP)
    .action(async function (name: string, { role }: { role: string }) {
      const password = await readPassword();
      return relay(this, 'POST /users', { name, role, password }, ({ name, role }) => `Added ${name}, as ${role}.`);
    });
  subcommand(user, 'set <name>', "change a user's role or password")
    .option('--role <role>', ROLE_HELP)
    .option('--password', 'ask for a new one, or read it from stdin; it ends their sessions')
    .addOption(revisionOption())
    .action(async function (name: string, given: { role?: string; password?: true; revision: string }) {
      const request = {
        name,
        role: given.role,
        revision: given.revision,
        password: given.password && (await readPassword()),
      };
      const news = given.password ? ', with a new password' : '';
      return relay(this, 'PUT /users/:name', request, ({ name, role }) => `${name} is ${role}${news}.`);
    });
  subcommand(user, 'remove <name>', 'remove a user, and end their sessions').action(function (name: string) {
    return relay(this, 'DELETE /users/:name', { name }, ({ name }) => `Removed ${name}.`);
  });
  subcommand(user, 'list', 'list the users').action(function () {
    return relay(this, 'GET /users', {}, (users) => {
      const rows = users.map(({ name, role, lastSignInAt }) => [
        name,
        role,
        lastSignInAt ? timeText(lastSignInAt) : 'never',
      ]);
      return rows.length ? table(['USER', 'ROLE', 'LAST SIGN-IN'], rows) : 'No users yet. Run `wanopt user link`.';
    });
  });
}

function addTokenCommands(token: Command): void {
  subcommand(token, 'add <name>', 'make a token, and print it this once')
    .option('--role <role>', ROLE_HELP, 'viewer')
    .option('--expires-in <duration>', 'like 90d (default: never)')
    .action(function (name: string, { role, expiresIn }: { role: string; expiresIn?: string }) {
      return relay(
        this,
        'POST /tokens',
        { name, role, expiresIn },
        ({ role, token }) => `A token for the role ${role}. Send it as \`Authorization: Bearer TOKEN\`:\n\n${token}`,
      );
    });
  subcommand(token, 'remove <name>', 'revoke a token').action(function (name: string) {
    return relay(this, 'DELETE /tokens/:name', { name }, ({ name }) => `Revoked ${name}.`);
  });
  subcommand(token, 'list', 'list the tokens').action(function () {
    return relay(this, 'GET /tokens', {}, (tokens) => {
      const rows = tokens.map(({ name, role, createdAt, createdBy, expiresAt }) => [
        ...[name, role, timeText(createdAt), createdBy],
        expiresAt ? timeText(expiresAt) : 'never',
      ]);
      return rows.length
        ? table(['TOKEN', 'ROLE', 'MADE', 'BY', 'EXPIRES'], rows)
        : 'No tokens yet. Add one with `wanopt token add`.';
    });
  });
}

function addCertificateCommands(certificate: Command): void {
  subcommand(certificate, 'show', 'show it, with the fingerprint to compare in a browser')
    .option('--pem', 'print the certificate itself')
    .action(function ({ pem }: { pem?: true }) {
      return relay(this, 'GET /certificate', {}, pem ? (view) => view.pem.trimEnd() : certificateText);
    });
  subcommand(certificate, 'import', 'serve with a certificate of your own')
    .requiredOption('--cert <file>', 'in PEM, with any chain after it')
    .requiredOption('--key <file>', 'its private key')
    .action(async function ({ cert, key }: Record<'cert' | 'key', string>) {
      return relay(
        this,
        'PUT /certificate',
        { certificate: await readText(cert), key: await readText(key) },
        certificateText,
      );
    });
  subcommand(certificate, 'reset', "make a new self-signed one, for this host's names and addresses").action(
    function () {
      return relay(this, 'DELETE /certificate', {}, certificateText);
    },
  );
}

function certificateText({ source, subject, issuer, names, expiresAt, fingerprint }: CertificateView): string {
  return [
    `Subject  ${subject}`,
    `Issuer   ${source === 'own' ? 'this appliance' : issuer}`,
    `Names    ${names.join(', ') || '-'}`,
    `Expires  ${timeText(expiresAt)}`,
    `SHA-256  ${fingerprint}`,
  ].join('\n');
}
