import { describe, expect, test } from 'vitest';
import { expectRefusal } from '../e2e/fixtures.js';
import { until } from '../harness/index.js';
import { expectEcho, hangUp, passedFor, provenFlow, sharingLab, untilOptimized } from './suite.js';

let lab, branch;
sharingLab({}, async (opened) => {
  lab = opened;
  await lab.optimize();
  branch = lab.branch.appliance;
});

describe('a drain', () => {
  test('passes new connections both ways, leaves carried ones alone, and waits for them', async () => {
    const carried = [await provenFlow(lab.branch, lab.hq, 4), await provenFlow(lab.hq, lab.branch, 6)];
    expect(carried.map(({ flow }) => flow.action)).toEqual(['optimize', 'optimize']);
    expect(await branch.attempt('drain', '--timeout', '1s')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('Waiting for 2 carried connections'),
      stdout: expect.stringContaining('2 carried connections left'),
    });
    expect(await branch.cli('status')).toMatch(/\(WAN\), not optimizing.*ALARM draining/s);

    await until(async () => !(await lab.hq.appliance.status()).peers[0].inline, 'the peer to hear of the drain');
    expect((await provenFlow(lab.branch, lab.hq, 6)).flow).toMatchObject(passedFor('draining'));
    expect((await provenFlow(lab.hq, lab.branch, 4)).flow).toMatchObject(passedFor('peer-not-inline'));
    for (const ends of carried) await expectEcho(ends);

    const drained = branch.json('drain');
    carried.forEach(hangUp);
    expect(await drained).toEqual({ isDraining: true, flows: 0 });
  });

  test('ends by command, and with a restart', async () => {
    await branch.cli('drain', '--cancel');
    await untilOptimized(lab.hq, lab.branch, 4);
    await branch.cli('drain');
    await branch.restart();
    expect((await branch.status()).isDraining).toBe(false);
    await untilOptimized(lab.branch, lab.hq, 4);
    expect(await branch.cli('audit')).toMatch(/Begin a drain.*End the drain|End the drain.*Begin a drain/s);
  });

  test('does not begin with a timeout that is no duration', async () => {
    expectRefusal(await branch.attempt('drain', '--timeout', 'soon'), /is not a duration/);
    expect((await branch.status()).isDraining).toBe(false);
  });
});
