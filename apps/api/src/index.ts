export { type Appliance, startAppliance } from './appliance.js';
export { initialize, withState } from './offline.js';
export { getSetting, listSettings, putSetting } from './operations/settings.js';
