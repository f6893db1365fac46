import { ask } from '@wanopt/api/client';
import type { AuditEntry, Change, DifferenceView } from '@wanopt/config';
import { MAX_CONFIGURATION_FILE_BYTES } from '@wanopt/config/plain';
import type { Command } from 'commander';
import { relay, revisionOption, subcommand, targetOf } from '../invocation.js';
import { table, timeText } from '../table.js';
import { readText } from '../text-input.js';

type Applying = { dryRun?: true; revision: string };

const applying = (command: Command): Command =>
  command.option('--dry-run', 'only check it, and show the difference').addOption(revisionOption());

/** The commands whose operations are confirmable. */
const CONFIRMABLE = [
  /^(set|config (import|rollback)|peer move|hub drop|certificate (import|reset)|tls trust \w+)$/,
  /^(bridge|one-armed) (enable|disable)$/,
  /^(rule|subnet|forward|socks|application|class|link) (?!list$|show$)\w+$/,
];

/** Call it once all commands are there. */
export function addConfirmOptions(parent: Command, path: string[] = []): void {
  for (const command of parent.commands) {
    const words = [...path, command.name()];
    addConfirmOptions(command, words);
    if (CONFIRMABLE.some((pattern) => pattern.test(words.join(' '))))
      command.option('--confirm-within <time>', 'revert it unless `wanopt config confirm` comes in this time, like 5m');
  }
}

export function addConfigurationCommands(program: Command): void {
  const config = program
    .command('config')
    .description('export, import or roll back settings, rules, classes and networks');
  config
    .command('export [number]')
    .description('print the configuration as YAML: as it is, or an earlier version')
    .option('--json', 'print it as JSON')
    .action(async function (version: string | undefined, { json }: { json?: true }) {
      const { text } = await ask(targetOf(this), 'GET /config', { format: json ? 'json' : 'yaml', version });
      process.stdout.write(text);
    });
  applying(
    subcommand(config, 'import <file>', 'apply a YAML or JSON file, or - for stdin: all of it, or nothing'),
  ).action(async function (file: string, { dryRun, revision }: Applying) {
    return relay(
      this,
      'PUT /config',
      { text: await readText(file, MAX_CONFIGURATION_FILE_BYTES), dryRun, revision },
      differenceText,
    );
  });
  subcommand(config, 'history', 'list the versions that are kept').action(function () {
    return relay(this, 'GET /config/versions', {}, (versions) =>
      table(
        ['>VERSION', 'WHEN', 'WHO', 'WHAT'],
        versions.map(({ version, at, who, action }) => [String(version), timeText(at), who, action]),
      ),
    );
  });
  applying(subcommand(config, 'rollback <number>', 'go back to an earlier version')).action(function (
    version: string,
    { dryRun, revision }: Applying,
  ) {
    return relay(this, 'POST /config/rollback', { version, dryRun, revision }, differenceText);
  });
  subcommand(config, 'confirm', 'keep the changes that were made with --confirm-within').action(function () {
    return relay(this, 'POST /config/confirm', {}, ({ actions }) => `Confirmed: ${actions.join('; ')}.`);
  });
  subcommand(config, 'revert', 'undo the changes that were made with --confirm-within, without waiting').action(
    function () {
      return relay(this, 'POST /config/revert', {}, ({ actions }) => `Reverted: ${actions.join('; ')}.`);
    },
  );

  subcommand(program, 'audit [search]', 'show who changed what, latest first')
    .option('--limit <count>', 'show at most this many', '20')
    .option('--before <id>', 'only entries before this one')
    .action(function (search: string | undefined, { limit, before }: { limit: string; before?: string }) {
      return relay(this, 'GET /audit', { search, limit, before }, ({ entries, hasMore }) =>
        [
          ...(entries.length ? entries.map(entryText) : ['No entry matches.']),
          ...(hasMore ? [`There is more: add --before ${entries.at(-1)!.id}.`] : []),
        ].join('\n'),
      );
    });
}

function changeText({ record, before, after }: Change): string {
  const shown = (value: unknown): string => (typeof value === 'string' ? value : JSON.stringify(value ?? null));
  if (before && after) {
    const names = Object.keys({ ...before, ...after }).filter((name) => shown(before[name]) !== shown(after[name]));
    return `~ ${record}: ${names.map((name) => `${name} ${shown(before[name])} -> ${shown(after[name])}`).join(', ')}`;
  }
  // What the record's name says is not said again.
  const fields = Object.entries(before ?? after ?? {}).filter(([, value]) => !record.endsWith(` ${shown(value)}`));
  const detail = fields.map(([name, value]) => `${name} ${shown(value)}`).join(', ');
  return `${after ? '+' : '-'} ${record}${detail && `: ${detail}`}`;
}

function differenceText({ changes, isApplied }: DifferenceView): string {
  if (!changes.length) return 'There is no difference.';
  return [...changes.map(changeText), '', isApplied ? 'Applied.' : 'Nothing was changed: this was a dry run.'].join(
    '\n',
  );
}

function entryText({ id, at, who, via, from, action, refusal, changes }: AuditEntry): string {
  const head = `${id}  ${timeText(at)}  ${who} (${via}, ${from})  ${action}${refusal ? `  REFUSED: ${refusal}` : ''}`;
  return [head, ...changes.map(changeText)].join('\n    ');
}
