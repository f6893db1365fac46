import { codeOf, DEFAULT_CLASSES } from '@wanopt/config/plain';
import { ipToBytes } from '@wanopt/context-table';
import { expect, onTestFinished, test, vi } from 'vitest';
import { PassedName } from '../src/bridging/passed-name.js';
import { Naming } from '../src/naming.js';

const STUN = Buffer.from('\0\x01\0\0\x21\x12\xa4\x42transaction!', 'latin1');
const rtp = (number: number): Buffer => Buffer.of(0x80, 8, 0, number, 9, 9, 9, 9, 0, 0, 0, 7, 1);

test('a passing call becomes real-time however late its media starts, and is not read all the while', () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  const naming = new Naming();
  onTestFinished(() => void (vi.useRealTimers(), naming.close()));
  naming.apply({ applications: [], rules: [], classes: DEFAULT_CLASSES });
  let kernel = { isNamed: false, classCode: 0 };
  const passing = { naming, table: { modify() {} }, totals: { add() {} }, rules: { tell: (memo) => (kernel = memo) } };
  const key = {
    source: { ip: ipToBytes('10.1.0.5'), port: 50_000 },
    destination: { ip: ipToBytes('10.2.0.9'), port: 4321 },
  };
  const name = new PassedName(passing, { ref: 1, transport: 'udp', key, clientSide: 'lan', reason: 'udp' });

  let copies = 0;
  /** As the bridge's rules do: the content of a flow that is named does not come up. */
  const send = (datagram: Buffer): void => {
    vi.advanceTimersByTime(20);
    if (!kernel.isNamed) name.feed(0, datagram);
    if (!kernel.isNamed) copies++;
    name.publish();
  };
  for (let count = 0; count < 10_000; count++) send(STUN);
  expect(kernel.classCode).toBe(codeOf('interactive'));
  expect(copies).toBeLessThan(2500);
  for (let number = 0; number < 110; number++) send(rtp(number));
  expect(kernel).toMatchObject({ isNamed: true, classCode: codeOf('realtime') });
});
