import { createStore } from '../store';

export interface Route {
  path: string;
  query: URLSearchParams;
}

function readRoute(): Route {
  const [path = '', query] = location.hash.slice(1).split('?');
  return { path: path || '/', query: new URLSearchParams(query) };
}

const route = createStore(readRoute());
addEventListener('hashchange', () => route.set(readRoute()));

export const useRoute = route.useValue;

/** Goes there without a new entry in the history. */
export function replaceRoute(path: string, query: Record<string, string> = {}): void {
  const text = new URLSearchParams(query).toString();
  history.replaceState(null, '', `#${path}${text && `?${text}`}`);
  route.set(readRoute());
}

/** Keeps a page's choices in its address, so that it can be reloaded and shared. An empty value is left out. */
export function setQuery(changes: Record<string, string>): void {
  const { path, query } = route.get();
  const merged = Object.entries({ ...Object.fromEntries(query), ...changes });
  replaceRoute(path, Object.fromEntries(merged.filter(([, value]) => value)));
}

/** The choice that the address names, or else the first. */
export function useChoice<Choice extends string>(name: string, choices: Record<Choice, string>): Choice {
  const given = useRoute().query.get(name);
  const known = Object.keys(choices) as Choice[];
  return known.find((choice) => choice === given) ?? known[0]!;
}
