import type { Answer, StatusView } from '@wanopt/config';
import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { useStatus } from '../../api/live';
import { Action } from '../../ui/Action';
import { Card, Facts } from '../../ui/Card';
import { SelectField } from '../../ui/Field';
import { FormDialog, warnedOr } from '../../ui/FormDialog';
import { Empty, Loaded } from '../../ui/Loaded';
import { Badge, Note, Sentence } from '../../ui/Note';

async function reread() {
  const { bridge, revision } = await call('GET /bridge');
  return {
    revision,
    state: bridge ? `Its LAN port is now ${bridge.lan}, and its WAN port ${bridge.wan}.` : 'It is now off.',
  };
}

function EnableBridge({ choices: { bridge, interfaces, revision } }: { choices: Answer<'GET /bridge'> }) {
  const options = { '': 'Choose a port', ...Object.fromEntries(interfaces.map((name) => [name, name])) };
  return (
    <FormDialog
      title={bridge ? "Change the bridge's ports" : 'Enable the bridge'}
      verb={bridge ? 'Change' : 'Enable'}
      edit={{ revision, reread }}
      submit={async (typed, revision) =>
        warnedOr(
          await call('PUT /bridge', { lan: typed('lan'), wan: typed('wan'), revision }),
          'The bridge is enabled.',
        )
      }
    >
      <div className="fields">
        <SelectField
          label="LAN port"
          name="lan"
          options={options}
          defaultValue={bridge?.lan}
          required
          hint="Cabled to the switch."
        />
        <SelectField
          label="WAN port"
          name="wan"
          options={options}
          defaultValue={bridge?.wan}
          required
          hint="Cabled to the router."
        />
      </div>
      <Note tone="warning">
        Unless the ports are in a bridge already, their addresses and routes move to a new one. If you reach this page
        through one of them, it may pause.
      </Note>
    </FormDialog>
  );
}

function DisableBridge() {
  return (
    <FormDialog
      title="Disable the bridge?"
      verb="Disable"
      isDestructive
      submit={() => call('DELETE /bridge').then(() => 'The bridge is disabled.')}
    >
      <p>Connections that it is optimizing are reset. Traffic then crosses the two ports untouched.</p>
    </FormDialog>
  );
}

type WayIn = Pick<NonNullable<StatusView['bridge']>, 'active' | 'fault' | 'pathFaults'>;

export function WayInFaults({ of: { fault, pathFaults } }: { of: WayIn }) {
  const texts = pathFaults?.map(({ cause, remedy }) => `${cause}. ${remedy}`) ?? [];
  return [...new Set(fault ? [fault, ...texts] : texts)].map((text) => (
    <Note tone="warning" key={text}>
      <Sentence text={text} />
    </Note>
  ));
}

export function BridgeState({ of: { active: isActive, pathFaults = [] } }: { of: WayIn }) {
  const { failover, isDraining } = useStatus();
  if (pathFaults.some(({ code }) => code === 'forwarding-blocked')) return <Badge tone="bad">blocking traffic</Badge>;
  if (isActive && pathFaults.length) return <Badge tone="warning">optimizing in part</Badge>;
  if (isActive && failover && failover.state !== 'active') return <Badge>standing by</Badge>;
  if (isActive && isDraining) return <Badge tone="warning">draining</Badge>;
  return <Badge tone={isActive ? 'good' : 'bad'}>{isActive ? 'optimizing' : 'inactive'}</Badge>;
}

export function Bridge() {
  const answer = useAnswer('GET /bridge', {}, 3000);
  const { data } = answer;
  return (
    <Card
      title="Bridge"
      about="Optimizes what crosses between two ports, with no change to any host."
      actions={
        data && (
          <>
            <Action needs="PUT /bridge" dialog={<EnableBridge choices={data} />}>
              {data.bridge ? 'Change ports' : 'Enable bridge'}
            </Action>
            {data.bridge && (
              <Action needs="DELETE /bridge" dialog={<DisableBridge />}>
                Disable
              </Action>
            )}
          </>
        )
      }
    >
      <Loaded from={answer}>
        {({ bridge }) =>
          bridge ? (
            <>
              {bridge.linkState?.held && (
                <Note tone="warning">
                  {bridge.linkState.held.port} is held down, because {bridge.linkState.held.because} has no link.
                </Note>
              )}
              {!bridge.linkState?.held && <WayInFaults of={bridge} />}
              <Facts
                of={{
                  State: <BridgeState of={bridge} />,
                  'LAN port': bridge.lan,
                  'WAN port': bridge.wan,
                  Device: bridge.name,
                }}
              />
            </>
          ) : (
            <Empty title="The bridge is off">
              Cable an appliance between switch and router at each site, then enable it at both.
            </Empty>
          )
        }
      </Loaded>
    </Card>
  );
}
