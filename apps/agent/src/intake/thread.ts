import { workerData } from 'node:worker_threads';
import type { SharedMemory } from '../shared.js';
import { emit, serve } from '../threads.js';
import { Intake } from './intake.js';

serve(new Intake(workerData as SharedMemory, emit));
