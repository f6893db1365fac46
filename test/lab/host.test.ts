import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { until } from '../harness/index.js';
import { flowAt } from './flows.js';
import { HOST_FAULTS } from './host-faults.js';
import { burst, prepareBurst, suffer, sufferJumboFrames, UNTIMED } from './scenarios/host.js';
import { asserting, expectEcho, hangUp, passedFor, provenFlow, sharingLab, untilOptimized } from './suite.js';
import { connect, converse } from './traffic/sockets.js';

const alarmsAt = async ({ appliance }) => (await appliance.status()).alarms;
const untilAlarm = (site, cause) =>
  until(async () => (await alarmsAt(site)).find((alarm) => cause.test(alarm.cause)), `an alarm like ${cause}`);

describe('the host changes under the appliance', () => {
  let lab;
  sharingLab({}, (opened) => (lab = opened).optimize());

  // Each is tried in both directions, so one site is enough.
  test.for(Object.keys(HOST_FAULTS))('%s', (title) => suffer(lab, lab.branch, title, asserting, UNTIMED));

  test("the peer passes a family at once, and its doctor says which site's fault it is", async () => {
    const undo = await HOST_FAULTS['IPv6 output with a foreign source is dropped'].begin(lab.hq);
    try {
      await until(async () => (await lab.branch.appliance.status()).peers[0].blockedVersions?.includes(6));
      expect((await provenFlow(lab.branch, lab.hq, 6)).flow).toMatchObject(passedFor('peer-not-inline'));
      expect((await lab.branch.appliance.attempt('doctor')).stdout).toMatch(/PROBLEM +peer +hq .*IPv6/);
      expect(await lab.hq.appliance.cli('status')).toMatch(/optimizing in part/);
    } finally {
      await undo();
      await untilOptimized(lab.branch, lab.hq, 6);
    }
  });

  test('`bridge enable` warns that plain forwarding is blocked', async () => {
    const { appliance } = lab.branch;
    await appliance.cli('bridge', 'disable');
    const undo = await HOST_FAULTS["Docker's FORWARD policy"].begin(lab.branch);
    try {
      const { warning } = await appliance.json('bridge', 'enable', '--lan', 'lan', '--wan', 'wan');
      expect(warning).toMatch(/cannot cross the bridge.*FORWARD.*bridge-nf-call-iptables/);
    } finally {
      await undo();
      await lab.untilInline();
    }
  });

  test('the bridge can be disabled while a test connection waits for its answer', async () => {
    const { appliance } = lab.branch;
    const undo = await HOST_FAULTS["the bridge's output drops foreign sources"].begin(lab.branch);
    try {
      await untilAlarm(lab.branch, /fail the self-check/);
      for (let round = 0; round < 2; round++) {
        await appliance.cli('bridge', 'disable');
        await appliance.cli('bridge', 'enable', '--lan', 'lan', '--wan', 'wan');
      }
      expect((await alarmsAt(lab.branch)).map(({ code }) => code)).not.toContain('thread-restarted');
    } finally {
      await undo();
      await lab.untilInline();
    }
  });

  test('the alarm names a loopback interface that is down, although our routes cannot be put back', async () => {
    const { box } = lab.branch;
    await box.ip('link set lo down');
    try {
      await untilAlarm(lab.branch, /lo is down/);
    } finally {
      await box.ip('link set lo up');
      for (const family of [4, 6]) await untilOptimized(lab.branch, lab.hq, family);
    }
  });

  test('the remedy for a NAT rule that meets bridged frames is not to accept them', async () => {
    const { box } = lab.branch;
    await box.nft(
      'table ip owner { chain owners { type nat hook prerouting priority -100; tcp dport 443 redirect to 3128; }; }',
    );
    try {
      const { remedy } = await untilAlarm(lab.branch, /cannot cross.*redirect/);
      expect(remedy).toMatch(/bridge-nf-call-iptables.*leave bridged frames alone/);
    } finally {
      await box.nft('delete table ip owner');
      await until(async () => !(await alarmsAt(lab.branch)).length, 'the alarm to end');
    }
  });

  test("an owner's filter that lets only some ports cross is no alarm, once a connection has crossed", async () => {
    const { box } = lab.branch;
    await box.nft(
      'table bridge owner { chain owners { type filter hook forward priority 0; ip protocol tcp tcp dport 443 drop; }; }',
    );
    try {
      await untilAlarm(lab.branch, /cannot cross/);
      hangUp(await converse(lab.branch.host, lab.hq.router, 4, { address: '203.0.113.1' }));
      await until(async () => !(await alarmsAt(lab.branch)).length, 'the alarm to end');
    } finally {
      await box.nft('delete table bridge owner');
    }
  });

  test.for([
    ['its answers are dropped', 7001, 'output', 'tcp sport 7001 drop'],
    ["the clients' packets are dropped", 7002, 'input', 'tcp dport 7002 tcp flags & syn == 0 drop'],
  ])('real handshakes show a filter on one port: %s', async ([, port, hook, rule]) => {
    const { branch, hq } = lab;
    await branch.box.nft(`table inet owner { chain owners { type filter hook ${hook} priority 0; ${rule}; }; }`);
    try {
      for (let tries = 0; tries < 2; tries++) (await converse(branch.host, hq.host, 4, { port })).client.destroy();
      expect(await untilAlarm(branch, new RegExp(`handshakes.*10.2.0.10:${port}`))).toMatchObject({
        code: 'diversion-failed',
      });
      expect((await provenFlow(branch, hq, 4, { port })).flow).toMatchObject(passedFor('blocked'));
      expect((await provenFlow(branch, hq, 4)).flow.action).toBe('optimize');
    } finally {
      await branch.box.nft('delete table inet owner');
    }
  });

  test('a connection whose first SYN-ACK is lost on the LAN is still optimized', async () => {
    const { branch, hq } = lab;
    await branch.host.nft(`table inet lossy { set seen { type inet_service; flags dynamic; }; chain input {
      type filter hook input priority 0
      tcp flags & (syn | ack) == (syn | ack) tcp dport != @seen add @seen { tcp dport } drop
    }; }`);
    try {
      const proven = await Promise.all([4, 4, 6, 6].map((family) => provenFlow(branch, hq, family)));
      expect(proven.map(({ flow }) => flow.action)).toEqual(Array(4).fill('optimize'));
    } finally {
      await branch.host.nft('delete table inet lossy');
    }
  });

  test('a connect that a PC gives up silently is not held against its server', async () => {
    const { branch, hq } = lab;
    await hq.host.serve(
      [process.execPath, '-e', "require('net').createServer((s) => s.on('error', () => {})).listen(7004)"],
      7004,
    );
    await branch.host.nft(
      'table inet stealth { chain input { type filter hook input priority 0; tcp sport 7004 drop; }; }',
    );
    const attempt = connect(branch.host, hq.host.address[4], 7004, { timeoutMs: 200 });
    await expect(attempt).rejects.toMatchObject({ code: 'ETIMEDOUT' });
    // Longer than any handshake is given before it is judged.
    await sleep(2000);
    await branch.host.nft('delete table inet stealth');
    expect((await alarmsAt(branch)).filter(({ cause }) => cause.includes(':7004'))).toEqual([]);
    const client = await connect(branch.host, hq.host.address[4], 7004);
    expect((await flowAt(branch, client.localPort)).action).toBe('optimize');
  });

  test("real handshakes show a filter on one port at the server's site", async () => {
    const { branch, hq } = lab;
    await hq.box.nft('table inet owner { chain owners { type filter hook output priority 0; tcp dport 7003 drop; }; }');
    try {
      for (let tries = 0; tries < 2; tries++) await expectEcho(await converse(branch.host, hq.host, 4, { port: 7003 }));
      await untilAlarm(branch, /answer clients directly.*10.2.0.10:7003/);
    } finally {
      await hq.box.nft('delete table inet owner');
    }
  });

  test("the shaper's qdisc, and a class's queue, are put back", async () => {
    const { box, appliance } = lab.hq;
    await appliance.cli('set', 'wan.uploadRate', '50Mbit');
    const handles = async () =>
      JSON.parse(await box.run('tc -json qdisc show dev wan'.split(' ')))
        .map(({ handle, parent }) => `${handle} ${parent}`)
        .sort();
    const shaped = await handles();
    const leaf = shaped.find((each) => / 77a0:/.test(each)).split(' ')[1];
    for (const where of [['root'], ['parent', leaf]]) {
      await box.run(['tc', 'qdisc', 'delete', 'dev', 'wan', ...where]);
      await expect.poll(handles, { timeout: 30_000 }).toEqual(shaped);
    }
  });

  test('neighbours with an MTU of 9,000', async () => {
    await lab.branch.appliance.restart();
    await lab.untilInline();
    await sufferJumboFrames(lab, asserting, UNTIMED);
  });
});

describe('overload', () => {
  let lab;
  sharingLab({ lanRouters: true }, async (opened) => {
    await (lab = opened).optimize();
    await prepareBurst(lab);
  });

  test('a SYN with a pass rule is never handed over, unless an earlier rule may claim it', async () => {
    const { branch, hq } = lab;
    await branch.appliance.cli('rule', 'add', 'optimize', '--port', '9002', '--to', '10.2.0.0/24');
    await branch.appliance.cli('rule', 'add', 'pass', '--port', '9000-9002,9001-9003');
    await branch.appliance.cli('set', 'trace.bridge', 'detail');
    const seenAs = async (family, port) => {
      const { client } = await converse(branch.host, hq.host, family, { port });
      const { action } = await flowAt(branch, client.localPort);
      const lines = () => branch.appliance.log.split('\n').filter((line) => line.includes(`:${client.localPort}`));
      await until(() => lines().length);
      return [action, lines().some((line) => line.includes('held-lan'))];
    };
    expect(await seenAs(4, 9001)).toEqual(['pass', false]);
    expect(await seenAs(4, 9002)).toEqual(['optimize', true]);
    expect(await seenAs(6, 9002)).toEqual(['pass', false]);
    await expect(connect(branch.host, hq.host.address[4], 9003)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  });

  test('every connect of a burst is answered, and so are the others', async () => {
    const { flood, optimized, passed } = await burst(lab, { perSecond: 3000, seconds: 1 });
    expect(flood).toMatchObject({ refused: 3000, unanswered: 0 });
    expect([...optimized, ...passed]).toMatchObject(Array(4).fill({ refused: 0, unanswered: 0 }));
    const carried = async () => (await lab.branch.appliance.status()).counters.flowsCarried;
    const before = await carried();
    await until(async () => {
      hangUp(await converse(lab.branch.farHost, lab.hq.host, 4));
      return (await carried()) > before;
    }, 'the host that burst to be optimized again');
  });
});
