import { parentPort, workerData } from 'node:worker_threads';
import { ContextTable } from '@wanopt/context-table';
import { codes, counters, dice, flow, isWhole } from './flows.js';

const { role, memory, thread, flags } = workerData;
const table = new ContextTable(memory, thread, { lockTimeoutMs: Infinity });
const roll = dice(thread);
const faults = new Set();

function check(holds, fault) {
  if (!holds) faults.add(fault);
}

function sleep(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** Makes this thread lose the CPU now and then in mid-operation, as it would on a busy machine. */
function stumble() {
  const load = Atomics.load;
  Atomics.load = (array, index) => {
    const value = load(array, index);
    if (roll(400) === 0) sleep(0.05);
    return value;
  };
}

/** Nobody else writes `ids`, so a private Map predicts every answer about them. */
function churn(ids, keepGoing) {
  const flows = new Map(ids.map((id) => [id, flow(id)]));
  const model = new Map();
  for (let inserts = 0; keepGoing(inserts);) {
    const id = ids[roll(ids.length)];
    const init = flows.get(id);
    const entry = model.get(id);
    check(table.lookup(init.keys[roll(2)])?.ref === entry?.ref, 'a look-up disagreed with the model');
    if (!entry) {
      const ref = table.insert(init);
      check(ref !== 'exists', 'a removed key still existed');
      if (typeof ref !== 'number') continue;
      model.set(id, { ref, step: 0 });
      inserts++;
    } else if (roll(2) === 0) {
      check(table.remove(entry.ref), 'a context vanished');
      check(table.read(entry.ref) === undefined, 'a stale reference was read');
      model.delete(id);
    } else {
      entry.step++;
      check(table.setCounters(entry.ref, counters(id, entry.step)), 'a context vanished');
      check(table.modify(entry.ref, codes(id, entry.step)), 'a context vanished');
    }
  }
  return [...model];
}

const roles = {
  /** flags[0] counts the rounds that readers still owe. Writing goes on until both sides have done their share. */
  writer({ ids, inserts }) {
    stumble();
    const model = churn(ids, (done) => faults.size === 0 && (done < inserts || Atomics.load(flags, 0) > 0));
    return { faults: [...faults], model };
  },

  /** Reads until flags[1] is set. */
  reader({ ids, permanentIds, staysResumed }) {
    stumble();
    const flows = new Map([...ids, ...permanentIds].map((id) => [id, flow(id)]));
    if (staysResumed) table.rcu.resume();
    while (Atomics.load(flags, 1) === 0) {
      for (const [id, init] of flows) {
        const direction = roll(2);
        const match = table.lookup(init.keys[direction]);
        const context = match && table.read(match.ref);
        check(context || !permanentIds.includes(id), 'a look-up missed a permanent key');
        check(!match || match.direction === direction, 'a look-up gave the wrong direction');
        check(!context || isWhole(context, id, init), 'a look-up led to a torn or foreign context');
        table.rcu.quiesce();
      }
      const walked = table.contexts();
      for (const context of walked) {
        check(isWhole(context, context.origin, flows.get(context.origin)), 'a walk met a torn context');
      }
      for (const id of permanentIds) {
        check(walked.filter(({ origin }) => origin === id).length === 1, 'a walk missed a permanent context');
      }
      Atomics.sub(flags, 0, 1);
    }
    table.rcu.park();
    return { faults: [...faults] };
  },

  endlessWriter({ ids }) {
    churn(ids, (inserts) => {
      if (inserts === 100) parentPort.postMessage('writing');
      return true;
    });
  },

  /** Stops for good inside `insert`, with the lock held and one key linked. */
  stuckWriter({ id }) {
    const store = Atomics.store;
    let stores = 0;
    Atomics.store = (...args) => {
      store(...args);
      if (++stores < 6) return;
      parentPort.postMessage('stuck');
      sleep(Infinity);
    };
    table.insert(flow(id));
  },

  /** Holds up grace periods until flags[0] is set, and sets flags[1] just before it lets go. */
  slowReader() {
    table.rcu.resume();
    parentPort.postMessage('reading');
    Atomics.wait(flags, 0, 0);
    sleep(20);
    Atomics.store(flags, 1, 1);
    table.rcu.park();
  },

  /** Waits, resumed, for its twin to be resumed too. */
  synchronizer() {
    table.rcu.resume();
    Atomics.add(flags, 0, 1);
    while (Atomics.load(flags, 0) < 2) sleep(1);
    const ended = table.rcu.synchronize();
    table.rcu.park();
    return ended;
  },
};

parentPort.postMessage(roles[role](workerData));
