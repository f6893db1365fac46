import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Its message is for the user: the cause, then the remedy. */
export class Problem extends Error {}

/** Runs a command in the checkout. All that it prints goes to stderr, which leaves stdout to the script's result. */
export function step(words, remedy, env = {}) {
  const [command, ...args] = words;
  const { status } = spawnSync(command, args, { cwd: ROOT, stdio: ['ignore', 2, 2], env: { ...process.env, ...env } });
  if (status !== 0) throw new Problem(`\`${words.join(' ')}\` failed. ${remedy}`);
}

/** Runs the body of a script, and ends it with one line if there is a `Problem`. */
export async function script(name, body) {
  try {
    await body();
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    console.error(`${name}: ${error.message}`);
    process.exit(1);
  }
}
