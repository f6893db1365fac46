import { expect, onTestFinished, test, vi } from 'vitest';
import { ageSeconds, type Kept } from '../src/http/freshness.js';

test('a clock that steps back does not make a cached response younger', () => {
  vi.useFakeTimers({ toFake: ['Date', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const times = { requestedAtMs: Date.now(), receivedAtMs: Date.now() };
  const kept: Kept = { status: 200, reason: 'OK', fields: [], variant: [], ...times };
  expect(ageSeconds(kept)).toBe(0);
  vi.advanceTimersByTime(7_200_000);
  vi.setSystemTime(Date.now() - 3_600_000);
  expect(ageSeconds(kept)).toBe(7200);
});
