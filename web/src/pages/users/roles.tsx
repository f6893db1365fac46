import type { Role } from '@wanopt/config';
import { SelectField } from '../../ui/Field';

export const ROLE_POWERS: Record<Role, string> = {
  viewer: 'sees figures and settings',
  operator: 'also changes rules, network and connections',
  admin: 'may do everything',
  auditor: 'sees users, audit and log, and changes nothing',
};

const OPTIONS = Object.fromEntries(Object.entries(ROLE_POWERS).map(([role, powers]) => [role, `${role}: ${powers}`]));

export function RoleField({ role }: { role?: Role }) {
  return <SelectField label="Role" name="role" options={OPTIONS} defaultValue={role} />;
}
