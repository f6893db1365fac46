export { type Appliance, startAppliance } from './appliance.js';
export { initialize, setStopped, withState } from './offline.js';
export { getSetting, listSettings } from './operations/settings.js';
