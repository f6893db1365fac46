import { workerData } from 'node:worker_threads';
import { emit, serve } from '../threads.js';
import { PeerHost, type PeerHostSetup } from './peer-host.js';

serve(new PeerHost(workerData as PeerHostSetup, emit));
