export const ROLES = ['viewer', 'operator', 'admin', 'auditor'] as const;
export type Role = (typeof ROLES)[number];

/** What an operation asks of its caller. `open` asks nothing, and `self` only that the caller is known. */
export type Permission = 'open' | 'self' | 'view' | 'diagnose' | 'operate' | 'audit' | 'administer';

export const HOLDERS: Record<Exclude<Permission, 'open'>, readonly Role[]> = {
  self: ROLES,
  view: ROLES,
  diagnose: ['operator', 'admin', 'auditor'],
  operate: ['operator', 'admin'],
  audit: ['admin', 'auditor'],
  administer: ['admin'],
};
