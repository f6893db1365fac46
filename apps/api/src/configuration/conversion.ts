/** Turns text into a configuration and back. A large one takes seconds, so a thread with a limited heap does that. */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { formatSize, KiB, MAX_CONFIGURATION_BYTES, Refusal } from '@wanopt/config';
import type { Configuration, PartialConfiguration } from './configuration.js';

const MAX_BYTES_ON_MAIN_THREAD = 64 * KiB;
const THREAD = { heapMiB: 512, timeoutMs: 40_000 };

export type Job = { text: string } | { configuration: Configuration };
export type Outcome<T> = { result: T } | { refusal: string };

// The YAML library is loaded when it is needed, which keeps an idle appliance small.
const file = () => import('./file.js');

/** One thread runs at a time, so that many requests cannot add up their memory. */
let queue: Promise<unknown> = Promise.resolve();

export async function configurationFrom(text: string): Promise<PartialConfiguration> {
  const bytes = Buffer.byteLength(text);
  if (bytes > MAX_CONFIGURATION_BYTES) {
    throw new Refusal(
      `this is too large: over ${formatSize(MAX_CONFIGURATION_BYTES)}. Check that it is the right file.`,
    );
  }
  return bytes > MAX_BYTES_ON_MAIN_THREAD ? inThread({ text }) : (await file()).parseConfiguration(text);
}

export async function textOf(configuration: Configuration, format: 'yaml' | 'json'): Promise<string> {
  const isSlow = format === 'yaml' && JSON.stringify(configuration).length > MAX_BYTES_ON_MAIN_THREAD;
  return isSlow ? inThread({ configuration }) : (await file()).formatConfiguration(configuration, format);
}

function inThread<T>(job: Job): Promise<T> {
  const done = queue.then(() => run<T>(job));
  queue = done.then(
    () => {},
    () => {},
  );
  return done;
}

async function run<T>(job: Job): Promise<T> {
  const resourceLimits = { maxOldGenerationSizeMb: THREAD.heapMiB };
  const worker = new Worker(new URL('thread.js', import.meta.url), { workerData: job, resourceLimits });
  try {
    const [outcome] = (await once(worker, 'message', { signal: AbortSignal.timeout(THREAD.timeoutMs) })) as [
      Outcome<T>,
    ];
    if ('refusal' in outcome) throw new Refusal(outcome.refusal);
    return outcome.result;
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    if (!['ABORT_ERR', 'ERR_WORKER_OUT_OF_MEMORY'].includes(code)) throw error;
    throw new Refusal('this takes more time or memory than any configuration does. Check that it is the right file.');
  } finally {
    void worker.on('error', () => {}).terminate();
  }
}
