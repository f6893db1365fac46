import type { DataPlaneStatus } from '@wanopt/agent';
import { type Alarm, formatHostPort, type PeerView } from '@wanopt/config';
import { listenAlarm } from '../listening.js';
import type { Log } from '../log.js';
import { linkStateAlarms } from './link-state-alarms.js';
import { faultAlarms } from './sharing-alarms.js';

/** How long an alarm about something that happened, rather than something that is, stays up. */
const LINGER_MS = 600_000;

/** Turns the data plane's state into alarms, and logs each as it comes and goes. */
export class Health {
  readonly #log: Log;
  readonly #recent = new Map<string, { alarm: Alarm; atMs: number }>();
  #refusedAtLimit = 0;
  #logged = new Set<string>();

  constructor(log: Log) {
    this.#log = log;
  }

  threadFailed(thread: string, cause: string): void {
    this.#note({
      code: 'thread-restarted',
      cause: `the thread "${thread}" failed, and its flows were reset: ${cause.split('\n')[0]}`,
      remedy: 'It has been replaced. Please report this, with the log.',
    });
  }

  alarms({ listenFailures, bridge, oneArmed, totals }: DataPlaneStatus, peers: PeerView[]): Alarm[] {
    if (totals.refusedAtLimit > this.#refusedAtLimit) {
      this.#refusedAtLimit = totals.refusedAtLimit;
      const remedy = 'Raise flows.limit, and the limit on open files if that is lower.';
      this.#note({ code: 'flow-limit', cause: 'connections were turned away at the limit on flows', remedy });
    }
    return [
      ...listenFailures.map(({ entrance, code }) => listenAlarm(formatHostPort(entrance.listen), code)),
      ...linkStateAlarms(bridge),
      // With a port held down, that alarm has the cause.
      ...faultAlarms({ code: 'bridge-inactive', fault: bridge?.linkState?.held ? undefined : bridge?.fault }),
      ...faultAlarms({ code: 'one-armed-inactive', fault: oneArmed?.fault }),
      ...faultAlarms({ code: 'router-not-redirecting', fault: oneArmed?.warning }),
      ...pathAlarms(bridge?.linkState?.held ? undefined : (bridge ?? oneArmed)),
      ...peers.flatMap(peerAlarms),
      ...[...this.#recent.values()].flatMap(({ alarm, atMs }) => (performance.now() - atMs < LINGER_MS ? alarm : [])),
    ];
  }

  logChanges(alarms: Alarm[]): void {
    for (const { code, cause } of alarms)
      if (!this.#logged.has(code)) this.#log.write('warn', 'alarm', { code, cause });
    const codes = new Set(alarms.map(({ code }) => code));
    for (const code of this.#logged) if (!codes.has(code)) this.#log.write('info', 'alarm is over', { code });
    this.#logged = codes;
  }

  #note(alarm: Alarm): void {
    this.#recent.set(alarm.code, { alarm, atMs: performance.now() });
  }
}

function repositoryRemedy({ fault = '', isSlow }: PeerView['repository']): string {
  if (/open files|file table/i.test(fault)) return 'Raise the limit on open files';
  return isSlow ? 'Relieve or replace the disk' : 'Free or mend the disk';
}

/** One that stops all optimizing is the cause in the alarm about the bridge or the arm already. */
function pathAlarms(status: { fault?: string; pathFaults?: Alarm[] } | undefined): Alarm[] {
  return status?.pathFaults?.filter(({ cause }) => !status.fault?.startsWith(cause)) ?? [];
}

function peerAlarms({ name, state, cause, release, repository, node }: PeerView): Alarm[] {
  const alarms: Alarm[] = [];
  if (repository.copy?.state === 'cut-off') {
    const remedy =
      'After a failover, what it lacks crosses the WAN once more. Check the other node, and the way to it.';
    alarms.push({
      code: 'standby-cold',
      cause: `what is stored for ${name} is not kept warm: ${repository.copy.cause}`,
      remedy,
    });
  }
  if (release) {
    const remedy = `Upgrade ${release === 'older' ? name : 'this appliance'}. Until then, traffic to it passes as it is.`;
    alarms.push({ code: 'peer-version', cause: `${name} cannot be used: ${cause}`, remedy });
  } else if (state === 'down' && !repository.copy && node === undefined) {
    const remedy = 'Check that it runs, still has this appliance as a peer, and that the WAN is up.';
    alarms.push({ code: 'peer-down', cause: `${name} is down: ${cause}`, remedy });
  }
  if (repository.fault) {
    alarms.push({
      code: repository.isSlow ? 'repository-slow' : 'repository-unusable',
      cause: `nothing new is stored for ${name}: ${repository.fault}`,
      remedy: `${repositoryRemedy(repository)}. Traffic goes on meanwhile, and storing resumes by itself.`,
    });
  }
  return alarms;
}
