import type { RulesView, RuleView } from '@wanopt/config';
import { call } from '../../api/call';
import { Field, SelectField } from '../../ui/Field';
import type { Typed } from '../../ui/Form';
import { FormDialog } from '../../ui/FormDialog';

const ACTIONS: Record<RuleView['action'], string> = {
  pass: 'Pass: let it cross untouched',
  compress: 'Compress: keep nothing on disk',
  optimize: 'Optimize: deduplicate and compress',
};
export const PROTOCOLS: Record<RuleView['protocol'], string> = { any: 'Any', tcp: 'TCP', udp: 'UDP' };

interface RuleProps {
  rule: RuleView;
  list: RulesView;
}

function ruleText({ action, protocol, from, to, ports }: RuleView): string {
  return `${action} ${protocol === 'any' ? 'anything' : PROTOCOLS[protocol]} from ${from ?? 'anywhere'} to ${to ?? 'anywhere'}, ${ports ? `ports ${ports}` : 'any port'}`;
}

/** A position means something only in the list that was read, so a conflict shows what is at that position now. */
function editOf({ revision }: RulesView, position: number) {
  const reread = async () => {
    const now = await call('GET /rules');
    const rule = now.rules[position - 1];
    return {
      revision: now.revision,
      state: rule ? `Rule ${position} is now: ${ruleText(rule)}.` : `There is no rule ${position} now.`,
    };
  };
  return { revision, reread };
}

const ruleOf = (typed: Typed) => ({
  action: typed('action'),
  from: typed.optional('from'),
  to: typed.optional('to'),
  ports: typed.optional('ports'),
  protocol: typed('protocol'),
});

function RuleFields({ rule }: { rule?: RuleView }) {
  return (
    <>
      <SelectField label="Action" name="action" options={ACTIONS} defaultValue={rule?.action} />
      <div className="fields">
        <Field
          label="From"
          name="from"
          defaultValue={rule?.from}
          placeholder="Anywhere"
          hint="The client's subnet, like 10.1.0.0/16."
        />
        <Field label="To" name="to" defaultValue={rule?.to} placeholder="Anywhere" hint="The server's subnet." />
        <Field
          label="Ports"
          name="ports"
          defaultValue={rule?.ports}
          placeholder="Any"
          hint="The server's, like 22,8000-8100."
        />
        <SelectField
          label="Protocol"
          name="protocol"
          options={PROTOCOLS}
          defaultValue={rule?.protocol}
          hint="UDP can only pass."
        />
      </div>
    </>
  );
}

export function AddRule({ list }: { list: RulesView }) {
  const reread = async () => {
    const { revision, rules } = await call('GET /rules');
    return {
      revision,
      state: rules.length
        ? rules.map((rule) => (
            <p key={rule.position}>
              {rule.position}. {ruleText(rule)}
            </p>
          ))
        : 'There are no rules now.',
    };
  };
  return (
    <FormDialog
      title="Add a rule"
      verb="Add"
      edit={{ revision: list.revision, reread }}
      submit={async (typed, revision) => {
        const position = typed.optional('position');
        await call('POST /rules', { ...ruleOf(typed), ...(position && { position, revision }) });
        return 'The rule is added.';
      }}
    >
      <RuleFields />
      {list.rules.length > 0 && <Field label="Position" name="position" type="number" min={1} placeholder="Last" />}
    </FormDialog>
  );
}

export function EditRule({ rule, list }: RuleProps) {
  const { position } = rule;
  return (
    <FormDialog
      title={`Edit rule ${position}`}
      verb="Save"
      edit={editOf(list, position)}
      submit={(typed, revision) =>
        call('PUT /rules/:position', { ...ruleOf(typed), position, revision }).then(() => 'The rule is saved.')
      }
    >
      <RuleFields rule={rule} />
    </FormDialog>
  );
}

export function MoveRule({ rule, list }: RuleProps) {
  const { position } = rule;
  return (
    <FormDialog
      title={`Move rule ${position}`}
      verb="Move"
      edit={editOf(list, position)}
      submit={(typed, revision) =>
        call('POST /rules/:position/move', { position, to: typed('to'), revision }).then(() => 'The rule is moved.')
      }
    >
      <p>It says: {ruleText(rule)}.</p>
      <Field
        label="New position"
        name="to"
        type="number"
        min={1}
        max={list.rules.length}
        defaultValue={Math.max(1, position - 1)}
        required
        hint={`From 1, which is tried first, to ${list.rules.length}.`}
      />
    </FormDialog>
  );
}

export function RemoveRule({ rule, list }: RuleProps) {
  const { position } = rule;
  return (
    <FormDialog
      title={`Remove rule ${position}?`}
      verb="Remove"
      isDestructive
      edit={editOf(list, position)}
      submit={(_, revision) =>
        call('DELETE /rules/:position', { position, revision }).then(() => 'The rule is removed.')
      }
    >
      <p>It says: {ruleText(rule)}. Open connections go on as they are.</p>
    </FormDialog>
  );
}
