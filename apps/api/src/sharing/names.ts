/** Applications, classes and links are referred to by name, in any case, and stored as they are spelled. */
import { type Application, BUILT_IN_APPLICATIONS, codeOf, quoted, Refusal, replacedBuiltIns } from '@wanopt/config';
import { Denial } from '../refusals.js';

export type Kind = 'application' | 'class' | 'link';

const folded = (name: string): string => name.normalize().toLowerCase();

export const isSameName = (a: string, b: string): boolean => folded(a) === folded(b);
export const namesOf = (records: { name: string }[]): string[] => records.map(({ name }) => name);

/** Those that none of the owner's applications replaces. */
export function builtInNames(own: Pick<Application, 'name'>[]): string[] {
  const replaced = replacedBuiltIns(own);
  return BUILT_IN_APPLICATIONS.filter((name) => !replaced.has(name));
}

export const applicationNames = (own: Application[]): string[] => [...builtInNames(own), ...namesOf(own)];

/** What a flow is called that is not known. */
export const portName = (transport: 'tcp' | 'udp', port: number): string => `${transport.toUpperCase()} ${port}`;

export const noSuch = (kind: Kind, name: string): string =>
  `there is no ${kind} named ${quoted(name)}. \`wanopt ${kind} list\` shows those there are.`;

/** Refuses two names that could be taken for each other. Returns what gives the true spelling of a reference. */
export function speller(kind: Kind, names: string[]): (name: string, referrer: string) => string {
  const [spellings, codes] = [new Map<string, string>(), new Map<number, string>()];
  for (const name of names) {
    const [twin, alike] = [spellings.get(folded(name)), codes.get(codeOf(name))];
    if (twin) throw new Denial(409, `the ${kind} ${twin} is there already. Change it, or choose another name.`);
    if (alike) throw new Refusal(`${name} and ${alike} happen to have the same hash. Choose another name.`);
    spellings.set(folded(name), name);
    codes.set(codeOf(name), name);
  }
  return (name, referrer) => {
    const spelling = spellings.get(folded(name));
    if (spelling === undefined) throw new Refusal(`${referrer}: ${noSuch(kind, name)}`);
    return spelling;
  };
}
