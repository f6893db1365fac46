export const IP_VERSIONS = [4, 6] as const;
export type IpVersion = (typeof IP_VERSIONS)[number];

export const versionOf = (address: string): IpVersion => (address.includes(':') ? 6 : 4);
