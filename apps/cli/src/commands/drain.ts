import { setTimeout as sleep } from 'node:timers/promises';
import { ask, type Target } from '@wanopt/api/client';
import type { DrainView } from '@wanopt/config';
import { parseDuration } from '@wanopt/config/plain';
import { type Command, Option } from 'commander';
import { print, relay, subcommand, targetOf } from '../invocation.js';

const POLL_MS = 250;
/** Progress is a line each time, so that it reads well in a log too. */
const PROGRESS_MS = 2000;

const connections = (count: number): string => `${count} carried connection${count === 1 ? '' : 's'}`;

export function addDrainCommand(program: Command): void {
  subcommand(
    program,
    'drain',
    'pass new connections, and wait for the carried ones to end; exits with 1 if some are left',
  )
    .option('--timeout <duration>', 'how long to wait; the drain goes on afterwards', '5m')
    .addOption(new Option('--cancel', 'end the drain, and optimize new connections again').conflicts('timeout'))
    .action(async function ({ timeout, cancel }: { timeout: string; cancel?: boolean }) {
      if (cancel) return relay(this, 'DELETE /drain', {}, () => 'Not draining. New connections are optimized.');
      const timeoutMs = timeout === '0' ? 0 : parseDuration(timeout);
      const drain = await drainFor(targetOf(this), timeoutMs);
      print(this, drain, outcome);
      if (drain.flows || !drain.isDraining) process.exitCode = 1;
    });
}

async function drainFor(target: Target, timeoutMs: number): Promise<DrainView> {
  const endMs = performance.now() + timeoutMs;
  let shown = { flows: 0, atMs: -Infinity };
  let drain = await ask(target, 'PUT /drain');
  // A connection that was taken just before the drain began is counted a moment later, so there is always a second look.
  do {
    if (drain.flows !== shown.flows && performance.now() - shown.atMs >= PROGRESS_MS) {
      shown = { flows: drain.flows, atMs: performance.now() };
      process.stderr.write(`New connections pass. Waiting for ${connections(drain.flows)} to end.\n`);
    }
    await sleep(POLL_MS);
    drain = await ask(target, 'GET /drain');
  } while (drain.isDraining && drain.flows && performance.now() < endMs);
  return drain;
}

function outcome({ isDraining, flows }: DrainView): string {
  if (!isDraining) return `The drain was ended meanwhile, with ${connections(flows)} left.`;
  const state = flows
    ? `Timed out with ${connections(flows)} left: see \`wanopt flows\`.`
    : 'Drained: 0 carried connections left.';
  return `${state} New connections pass until a restart, or \`wanopt drain --cancel\`.`;
}
