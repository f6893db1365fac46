import { canonicalSetting, parseSettingKey, SETTING_KEYS, type SettingKey, SETTINGS } from '@wanopt/config';
import type { State } from '../state/state.js';
import type { SettingView } from '../views.js';

function viewOf(state: State, key: SettingKey): SettingView {
  const { initial, purpose } = SETTINGS[key];
  return { key, value: state.settings()[key] ?? initial, default: initial, purpose };
}

export const listSettings = (state: State): SettingView[] => SETTING_KEYS.map((key) => viewOf(state, key));
export const getSetting = (state: State, key: string): SettingView => viewOf(state, parseSettingKey(key));

export function putSetting(state: State, typedKey: string, value: string): SettingView {
  const key = parseSettingKey(typedKey);
  state.putSetting(key, canonicalSetting(key, value));
  return viewOf(state, key);
}
