/** Reaches a running appliance through the socket in its folder. This loads nothing of the appliance itself. */
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { Refusal } from '@wanopt/config/plain';
import type { Folder } from './folder.js';

export { Folder } from './folder.js';
export type * from './views.js';

const PATIENCE_MS = 60_000;
const STARTING = { patienceMs: 3000, pollMs: 100 };

export class NotRunning extends Refusal {}

export type Method = 'GET' | 'POST' | 'PUT' | 'DELETE';

/** Gives an appliance that was started a moment ago time to get ready. */
export async function ask<Answer>(folder: Folder, method: Method, path: string, body?: object): Promise<Answer> {
  for (let waitedMs = 0; ; waitedMs += STARTING.pollMs) {
    try {
      return await askNow<Answer>(folder, method, path, body);
    } catch (error) {
      if (!(error instanceof NotRunning) || waitedMs >= STARTING.patienceMs) throw error;
      await sleep(STARTING.pollMs);
    }
  }
}

export function askNow<Answer>(folder: Folder, method: Method, path: string, body?: object): Promise<Answer> {
  folder.requireInitialized();
  return new Promise((resolve, reject) => {
    const payload = body && JSON.stringify(body);
    const headers = payload ? { 'content-type': 'application/json', 'content-length': Buffer.byteLength(payload) } : {};
    const options = { socketPath: folder.socket, method, path: `/api/v1${path}`, headers, timeout: PATIENCE_MS };
    const outgoing = request({ ...options, agent: false }, (response) => {
      json(response).then((answer) => {
        if (response.statusCode === 200) resolve(answer as Answer);
        else reject(new Refusal((answer as { error: string }).error));
      }, fail);
    });
    const fail = ({ code, message }: NodeJS.ErrnoException): void =>
      reject(
        code === 'ENOENT' || code === 'ECONNREFUSED'
          ? new NotRunning(`the appliance in ${folder.path} is not running. Start it with \`wanopt run\`.`)
          : new Refusal(`the appliance in ${folder.path} did not answer (${code ?? message}). See its log.`),
      );
    outgoing.on('error', fail).on('timeout', () => outgoing.destroy(new Error('timed out')));
    outgoing.end(payload);
  });
}
