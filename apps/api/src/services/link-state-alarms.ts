import type { BridgeStatus } from '@wanopt/agent';
import type { Alarm } from '@wanopt/config';
import { faultAlarms } from './sharing-alarms.js';

export function linkStateAlarms(bridge: BridgeStatus | undefined): Alarm[] {
  const { held, fault } = bridge?.linkState ?? {};
  if (!held) return faultAlarms({ code: 'link-state-failed', fault });
  return [
    {
      code: 'port-held-down',
      cause: `${held.port} is held down, because ${held.because} has no link`,
      remedy: `Check the cable at ${held.because}, and that both of its ends are up. ${held.port} returns with it.`,
    },
  ];
}
