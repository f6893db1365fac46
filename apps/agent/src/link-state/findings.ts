import type { Finding } from '../commands.js';
import type { LinkStateStatus } from './link-state.js';

/** For `wanopt doctor`. */
export function examineLinkState(status: LinkStateStatus | undefined): Finding {
  const check = 'link-state';
  if (!status) return { check, level: 'ok', detail: 'it does not cross the bridge, since bridge.linkState is off' };
  const { held, exemption, fault } = status;
  if (fault) {
    const [detail = '', ...remedy] = fault.split('. ');
    return { check, level: 'problem', detail, remedy: remedy.join('. ') };
  }
  if (held) {
    const detail = `${held.port} is held down, because ${held.because} has no link`;
    return {
      check,
      level: 'problem',
      detail,
      remedy: `Bring back the link of ${held.because}, and ${held.port} follows.`,
    };
  }
  return { check, level: 'ok', detail: exemption ? `it does not cross: ${exemption}` : 'it crosses the bridge' };
}
