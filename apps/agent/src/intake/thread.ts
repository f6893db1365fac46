import { workerData } from 'node:worker_threads';
import { Tally } from '../tally.js';
import { emit, serve } from '../threads.js';
import { Intake } from './intake.js';

serve(new Intake(new Tally(workerData as SharedArrayBuffer), emit));
