/** Raw frames on a cable. An end is `[namespace, interface]`. */
import { fileURLToPath } from 'node:url';
import { until } from '../../harness/index.js';
import { ethernet } from './packets.js';

const TOOL = ['python3', fileURLToPath(new URL('frames.py', import.meta.url))];
const STRAGGLER_MS = 5000;
const ETHERTYPE_EXPERIMENT = 0x88b5;

export function sendFrames([space, device], frames) {
  return space.run([...TOOL, 'send', device], { input: frames.map((frame) => frame.toString('hex')).join('\n') });
}

/** Sends frames that share a source address, and resolves with those that reach `to`, in hex. */
export async function sendAcross(from, [space, device], frames) {
  const source = frames[0].subarray(6, 12).toString('hex');
  const { output, stop } = space.launch([...TOOL, 'capture', device, source]);
  const last = ethernet({ source, destination: 'ffffffffffff' }, ETHERTYPE_EXPERIMENT, Buffer.alloc(46));
  try {
    await until(() => output.stdout.startsWith('ready'), 'the capture to start');
    await sendFrames(from, [...frames, last]);
    await until(() => output.stdout.includes(last.toString('hex')), 'the last frame to cross');
    // One that an appliance held may come later. If it never does, the caller sees which.
    const isAll = () => output.stdout.split('\n').length > frames.length + 2;
    await until(isAll, 'the rest', { timeoutMs: STRAGGLER_MS }).catch(() => {});
  } finally {
    await stop();
  }
  const lines = output.stdout.trim().split('\n').slice(1);
  return lines.filter((line) => line !== last.toString('hex'));
}
