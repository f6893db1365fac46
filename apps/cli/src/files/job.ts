import { Refusal } from '@wanopt/config/plain';
import { STANDARD } from './descriptors.js';
import type { Input } from './input.js';
import { Output } from './output.js';
import { Progress } from './progress.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export interface JobOptions {
  json?: boolean;
  quiet?: boolean;
}

/** Runs `work`, which returns its summary, and keeps the output only if it succeeds. Closes the inputs. */
export async function runJob(
  inputs: Input[],
  outputPath: string | undefined,
  options: JobOptions,
  work: (job: { output: Output; progress: Progress }) => Promise<object>,
): Promise<void> {
  if (inputs.filter((input) => input.path === STANDARD).length > 1) {
    throw new Refusal('only one of the two inputs can come from stdin. Name a file for the other.');
  }
  const output = new Output(outputPath);
  if (options.json && output.isStdout) {
    throw new Refusal('--json and the output cannot both go to stdout. Name an output file.');
  }
  for (const input of inputs) {
    input.refuseTerminal();
    output.refuseWritingOver(input);
  }

  const progress = new Progress(options.quiet ? undefined : process.stderr);
  const release = (): void => {
    for (const signal of SIGNALS) process.off(signal, interrupt);
    progress.close();
    output.close();
  };
  // Dying of the signal itself tells a calling shell to stop too.
  const interrupt = (signal: NodeJS.Signals): void => {
    release();
    process.kill(process.pid, signal);
  };
  for (const signal of SIGNALS) process.on(signal, interrupt);
  try {
    await output.open();
    const summary = await work({ output, progress });
    await output.commit();
    progress.finish();
    if (options.json) console.log(JSON.stringify(summary));
  } finally {
    release();
    for (const input of inputs) input.close();
  }
}
