/** Reaches a running appliance through the socket in its folder. This loads nothing of the appliance itself. */
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { Refusal } from '@wanopt/config/plain';
import type { Folder } from './folder.js';

export { Folder } from './folder.js';
export type * from './views.js';

const PATIENCE_MS = 60_000;

export class NotRunning extends Refusal {}

export type Method = 'GET' | 'POST' | 'PUT' | 'DELETE';

export function ask<Answer>(folder: Folder, method: Method, path: string, body?: object): Promise<Answer> {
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
