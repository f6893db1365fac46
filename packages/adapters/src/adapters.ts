import type { Adapter, Scene } from './adapter.js';
import { http } from './http/adapter.js';
import { http2 } from './http2.js';
import { nfs } from './nfs.js';
import { smb } from './smb/adapter.js';
import { tls } from './tls/adapter.js';

const ADAPTERS: Adapter[] = [http, http2, tls(adapt), smb, nfs];

/** Runs the adapter that the client's first bytes call for, if there is one. */
export async function adapt(scene: Scene): Promise<void> {
  await (await choose(scene))?.run(scene);
}

async function choose(scene: Scene): Promise<Adapter | undefined> {
  // Its server may speak first.
  if (scene.secure?.protocol === 'h2') return http2;
  const isClientHere = scene.site.side === 'client';
  const [fromClient, fromServer] = isClientHere ? [scene.lan.in, scene.wan.in] : [scene.wan.in, scene.lan.in];
  const isNoted = (): boolean => !scene.secure && scene.notes.length > 0;
  await scene.bell.until(() => fromClient.hasNews || fromServer.hasNews || isNoted());
  const startMs = performance.now();
  while (isNoted() || !fromServer.hasNews) {
    const bytes = fromClient.peek();
    let patienceMs = 0;
    for (const adapter of ADAPTERS) {
      const verdict = adapter.recognize(bytes, scene);
      if (verdict === true) return adapter;
      if (verdict) patienceMs = Math.max(patienceMs, adapter.patienceMs);
    }
    // The client's end has done the waiting.
    if (!patienceMs || !isClientHere || fromClient.isOver) break;
    fromClient.want(bytes.length + 1);
    const hasChanged = (): boolean => fromClient.length > bytes.length || fromClient.isOver || fromServer.hasNews;
    if (!(await scene.bell.until(hasChanged, startMs + patienceMs - performance.now()))) break;
  }
  return undefined;
}
