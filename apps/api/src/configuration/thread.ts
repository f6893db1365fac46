/** The thread of `conversion.ts`. It does one job and ends. */
import { parentPort, workerData } from 'node:worker_threads';
import { Refusal } from '@wanopt/config';
import type { Job, Outcome } from './conversion.js';
import { formatConfiguration, parseConfiguration } from './file.js';

function outcomeOf(job: Job): Outcome<unknown> {
  try {
    return { result: 'text' in job ? parseConfiguration(job.text) : formatConfiguration(job.configuration, 'yaml') };
  } catch (error) {
    if (error instanceof Refusal) return { refusal: error.message };
    throw error;
  }
}

parentPort!.postMessage(outcomeOf(workerData as Job));
