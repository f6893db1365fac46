/** Loaded into every thread of an appliance. A fault is on while a file of its name is in the folder `FAULTS`. */
import fs from 'node:fs';
import { createRequire, syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, workerData } from 'node:worker_threads';

const require = createRequire(import.meta.url);
const ADDON = require.resolve('../../packages/native/build/Release/wanopt.node');
const SLOW_READ_MS = 100;
const flag = (fault) => join(process.env.FAULTS, fault);
const isOn = (fault) => fs.existsSync(flag(fault));

function sabotaged(write) {
  return async (...args) => {
    while (isOn('stuck-writes')) await sleep(50);
    if (isOn('read-only')) throw Object.assign(new Error('EROFS: read-only file system'), { code: 'EROFS' });
    return write(...args);
  };
}

const wallClock = Date.now;
const HOUR_MS = 3_600_000;
let stepMs = 0;
setInterval(() => {
  stepMs = isOn('clock-back') ? -HOUR_MS : isOn('clock-ahead') ? 1000 * HOUR_MS : 0;
}, 20).unref();
Date.now = () => wallClock() + stepMs;

if (isMainThread) {
  const now = performance.now.bind(performance);
  performance.now = () => now() + (isOn('a-minute-later') ? 61_000 : 0);
} else {
  for (const name of ['open', 'writeFile', 'rm']) fs.promises[name] = sabotaged(fs.promises[name]);
  const addon = require(ADDON);
  const readPage = (...args) => {
    if (isOn('slow-reads')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, SLOW_READ_MS);
    return addon.readPage(...args);
  };
  require.cache[ADDON].exports = Object.create(addon, {
    readPage: { value: readPage },
    writePages: { value: sabotaged(addon.writePages) },
  });
  syncBuiltinESMExports();

  const fault = `throw-in-${workerData.thread ?? 'intake'}`;
  setInterval(() => {
    if (workerData.thread === 0 && isOn('hang-in-0')) {
      fs.rmSync(flag('hang-in-0'));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    }
    if (!isOn(fault)) return;
    fs.rmSync(flag(fault));
    throw new Error('sabotage');
  }, 50).unref();
}
