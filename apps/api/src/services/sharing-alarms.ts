/** Alarms about shaping, links and channels. A peer that is down has its own, which hides these consequences. */
import { abridged, type Alarm, splitFault, type StatusView } from '@wanopt/config';

/** `fault` is a cause and its remedy, in one text. */
export function faultAlarms({ code, fault }: { code: string; fault: string | undefined }): Alarm[] {
  return fault ? [{ code, ...splitFault(fault) }] : [];
}

const LINK_ALARMS = {
  down: {
    code: 'link-down',
    remedy: 'Its flows take the other links meanwhile. Check its cable, its router and its provider.',
  },
  held: {
    code: 'link-held',
    remedy: 'It is used again once it has proved sound. If that does not come, have the line checked.',
  },
};

type Figures = Pick<StatusView, 'peers' | 'channels' | 'bridge'>;

export function sharingAlarms({ peers, channels, bridge }: Figures, linksFault: string | undefined): Alarm[] {
  const reached = peers.filter(({ state }) => state === 'up');
  const cutOff = channels.filter(({ peer, state }) => state === 'down' && reached.some(({ name }) => name === peer));
  return [
    ...faultAlarms({ code: 'links-unrouted', fault: linksFault }),
    ...faultAlarms({ code: 'shaping-inactive', fault: bridge?.shaping?.fault }),
    ...linkAlarms(reached),
    ...cutOff.flatMap(({ peer, cause }) =>
      faultAlarms({
        code: 'channel-down',
        fault: `datagrams to ${peer} are not carried: ${cause} Until then they pass as they are.`,
      }),
    ),
  ];
}

/** One for each link, however many peers it fails: a hub's link may fail a hundred at once. */
function linkAlarms(peers: Figures['peers']): Alarm[] {
  const ways = peers.flatMap(({ name: peer, links }) => links.map((link) => ({ peer, ...link })));
  return (['down', 'held'] as const).flatMap((state) => {
    const failing = ways.filter((way) => way.name && way.state === state);
    return [...new Set(failing.map(({ name }) => name))].map((name) => {
      const own = failing.filter((way) => way.name === name);
      const cause = `the link ${name} to ${abridged(own.map(({ peer }) => peer))} is ${state}: ${own[0]!.cause}`;
      return { ...LINK_ALARMS[state], cause };
    });
  });
}
