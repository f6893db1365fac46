import { isConfirmable } from '@wanopt/config/portable';
import { createStore } from '../store';

const STORAGE_KEY = 'confirmWithin';

/** The time in which each change from this tab must be confirmed, like `5m`. Empty if changes need no confirmation. */
export const confirmWithin = createStore(sessionStorage.getItem(STORAGE_KEY) ?? '');

export function setConfirmWithin(time: string): void {
  sessionStorage.setItem(STORAGE_KEY, time);
  confirmWithin.set(time);
}

export const withConfirmation = (key: string, input: object | undefined): object | undefined =>
  confirmWithin.get() && isConfirmable(key) ? { ...input, confirmWithin: confirmWithin.get() } : input;
