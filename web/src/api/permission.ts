import type { OperationKey } from '@wanopt/config';
import { session } from './call';

/** Why the user may not call this operation; undefined if they may. The appliance checks it again. */
export function useDenial(key: OperationKey | undefined): string | undefined {
  const user = session.useValue()?.user;
  if (!key || !user || user.may.includes(key)) return undefined;
  return `Your role, ${user.role}, may not ${key.startsWith('GET') ? 'see' : 'change'} this.`;
}
