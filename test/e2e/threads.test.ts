import { availableParallelism } from 'node:os';
import { expect, test } from 'vitest';
import { Appliance, dial, drain, MiB, noise, Pair, prerequisite, readBytes, serve, until } from '../harness/index.js';
import {
  alarmCodes,
  expectSavings,
  lastingFlow,
  owned,
  sabotage,
  setFault,
  untilStoring,
  wanCost,
} from './fixtures.js';

const sabotagedPair = () => owned(Pair.start({ prepare: (pair) => pair.both(sabotage) }));
const untilRestarted = (appliance) => until(async () => (await appliance.status()).counters.threadRestarts);

test("a thread that throws costs only its own peer's flows, and is replaced with its savings", async (context) => {
  prerequisite(context, 'two cores', availableParallelism() > 1);
  const pair = await sabotagedPair();
  const other = await owned(Appliance.running('other'));
  await other.join(pair.hq);
  const echo = await owned(serve((socket) => socket.pipe(socket)));
  const bystander = dial(await other.forward(echo.address));
  const hear = async (word: string) => bystander.write(word) && String(await readBytes(bystander, word.length));
  expect(await hear('before')).toBe('before');
  const file = noise(MiB);
  await wanCost(pair, 'download', file);
  await pair.hq.cli('repository', 'verify');
  const { client, server } = await pair.connect();

  setFault(pair.hq, 'throw-in-0');
  for (const socket of [client, server]) expect((await drain(socket)).ending).toBe('ECONNRESET');
  expect(await hear('after')).toBe('after');
  bystander.destroy();
  await untilStoring(pair);
  await pair.untilUp();
  await until(async () => (await pair.hq.status()).peers.every(({ repository }) => repository.state === 'open'));
  expect(await alarmCodes(pair.hq)).toEqual(['thread-restarted']);
  expect(await wanCost(pair, 'download', file)).toBeLessThan(file.length / 100);
  await expectSavings(pair, noise(MiB, 'new'));
});

test('the thread that takes connections is replaced with no flow lost', async () => {
  const pair = await sabotagedPair();
  const checkFlow = await lastingFlow(pair);
  await pair.both((appliance) => setFault(appliance, 'throw-in-intake'));
  await pair.both(untilRestarted);
  pair.link.cut();
  pair.link.restore();
  await checkFlow();
  const isListening = () =>
    pair.connect().then(
      () => true,
      () => false,
    );
  await until(isListening);
  await expectSavings(pair, noise(MiB));
});

test('a thread that hangs is replaced, and the appliance answers meanwhile', async () => {
  const pair = await sabotagedPair();
  setFault(pair.hq, 'hang-in-0');
  await untilRestarted(pair.hq);
  expect((await pair.hq.status()).alarms).toContainEqual(
    expect.objectContaining({ code: 'thread-restarted', cause: expect.stringContaining('it stopped answering') }),
  );
  await untilStoring(pair);
  await expectSavings(pair, noise(MiB));
});
