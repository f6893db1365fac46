import { MAX_RULES, Refusal, type Request } from '@wanopt/config';
import type { State } from '../state/state.js';
import type { RuleView } from '../views.js';

export const listRules = (state: State): RuleView[] => state.rules().map((rule, i) => ({ position: i + 1, ...rule }));

function checkPosition(position: number, last: number): number {
  if (position <= last) return position - 1;
  throw new Refusal(`there is no position ${position} in the rules. \`wanopt rule list\` shows them.`);
}

export function addRule(state: State, { position, ...rule }: Request<'rule'>): RuleView[] {
  const rules = state.rules();
  if (rules.length === MAX_RULES) throw new Refusal(`there can be at most ${MAX_RULES} rules. Remove or widen some.`);
  if (rule.protocol === 'udp' && rule.action !== 'pass') {
    throw new Refusal('UDP always passes: only TCP can be optimized or compressed. Use --protocol tcp.');
  }
  if (rule.from && rule.to && rule.from.includes(':') !== rule.to.includes(':')) {
    throw new Refusal('no connection goes between IPv4 and IPv6. Add one rule for each family.');
  }
  rules.splice(checkPosition(position ?? rules.length + 1, rules.length + 1), 0, rule);
  state.putRules(rules);
  return listRules(state);
}

export function removeRule(state: State, { position }: Request<'rulePosition'>): RuleView[] {
  const rules = state.rules();
  rules.splice(checkPosition(position, rules.length), 1);
  state.putRules(rules);
  return listRules(state);
}

export function moveRule(state: State, { position, to }: Request<'ruleMove'>): RuleView[] {
  const rules = state.rules();
  rules.splice(checkPosition(to, rules.length), 0, ...rules.splice(checkPosition(position, rules.length), 1));
  state.putRules(rules);
  return listRules(state);
}
