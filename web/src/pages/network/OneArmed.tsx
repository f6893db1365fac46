import type { Answer, OneArmedView } from '@wanopt/config';
import { exactDuration } from '@wanopt/config/portable';
import { useState } from 'react';
import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card, Facts } from '../../ui/Card';
import { Field, SelectField } from '../../ui/Field';
import type { Typed } from '../../ui/Form';
import { FormDialog } from '../../ui/FormDialog';
import { Empty, Loaded } from '../../ui/Loaded';
import { Badge, Note } from '../../ui/Note';
import { Table } from '../../ui/Table';
import { BridgeState, WayInFaults } from './Bridge';

type Choices = Answer<'GET /one-armed'>;

const WAYS = { policy: 'Policy routing', wccp: 'WCCP' };

async function reread() {
  const { settings, revision } = await call('GET /one-armed');
  return { revision, state: settings ? `It is now enabled on ${settings.interface}.` : 'It is now off.' };
}

const wccpOf = (typed: Typed, keepsPassword: boolean) => ({
  wccpRouters: typed('routers')
    .split(/[\s,]+/)
    .filter(Boolean),
  wccpGroups: typed('groups'),
  wccpInterval: typed('interval'),
  password: keepsPassword ? undefined : typed.exactly('password'),
});

function EnableOneArmed({ choices: { settings, hasPassword, interfaces, revision } }: { choices: Choices }) {
  const wayNow = settings?.wccpRouters.length ? 'wccp' : 'policy';
  const [way, setWay] = useState(wayNow);
  const [keepsPassword, setKeepsPassword] = useState(hasPassword);
  const trackPort = settings && way === wayNow ? settings.trackPort : way === 'wccp' ? 'off' : '7801';
  return (
    <FormDialog
      title={settings ? 'Change the one-armed mode' : 'Enable the one-armed mode'}
      verb={settings ? 'Change' : 'Enable'}
      edit={{ revision, reread }}
      submit={async (typed, revision) => {
        const wccp = way === 'wccp' && wccpOf(typed, keepsPassword);
        await call('PUT /one-armed', { interface: typed('interface'), trackPort: typed('port'), ...wccp, revision });
        return 'The one-armed mode is enabled.';
      }}
    >
      <div className="fields">
        <SelectField
          label="Interface"
          name="interface"
          options={new Map([['', 'Choose one'], ...interfaces.map((name) => [name, name] as const)])}
          defaultValue={settings?.interface}
          required
          hint="On a link with the routers."
        />
        <SelectField label="Redirected by" options={WAYS} value={way} onChange={({ target }) => setWay(target.value)} />
      </div>
      <Field
        key={way}
        label="Tracked port"
        name="port"
        defaultValue={trackPort}
        required
        hint="For policy routing: a TCP port that answers only while routers may redirect. Or off."
      />
      {way === 'wccp' && (
        <>
          <Field
            label="Routers"
            name="routers"
            defaultValue={settings?.wccpRouters.join(', ')}
            required
            hint="Their own addresses on that link, IPv4 or IPv6."
          />
          <div className="fields">
            <Field
              label="Service groups"
              name="groups"
              defaultValue={settings?.wccpGroups ?? '61,62'}
              required
              hint="From the LAN, and from the WAN."
            />
            <Field
              label="Interval"
              name="interval"
              defaultValue={settings?.wccpInterval ?? '2s'}
              required
              hint="A router gives up after three."
            />
          </div>
          {hasPassword && (
            <SelectField
              label="Its password"
              options={{ keep: 'Keep it', change: 'Change or remove it' }}
              onChange={({ target }) => setKeepsPassword(target.value === 'keep')}
            />
          )}
          {!keepsPassword && (
            <Field
              label="Password"
              name="password"
              type="password"
              autoComplete="new-password"
              hint="As at the routers, up to 8 characters. Leave it empty for none."
            />
          )}
        </>
      )}
      {settings && <Note tone="warning">A change resets the connections being optimized.</Note>}
    </FormDialog>
  );
}

function DisableOneArmed() {
  return (
    <FormDialog
      title="Disable the one-armed mode?"
      verb="Disable"
      isDestructive
      submit={() => call('DELETE /one-armed').then(() => 'The one-armed mode is disabled.')}
    >
      <p>
        Connections that it is optimizing are reset, and the routers are told to stop. What they still redirect is
        handed back until this host restarts.
      </p>
    </FormDialog>
  );
}

function Routers({ status }: { status: OneArmedView }) {
  const { fault, warning, trackPort, trackers, wccp } = status;
  return (
    <>
      <WayInFaults of={{ ...status, fault: fault ?? warning }} />
      <Facts
        of={{
          State: <BridgeState of={status} />,
          Interface: status.interface,
          'Tracked port': trackPort,
          'Probed by': trackPort && (trackers.join(', ') || 'No router yet'),
          'Refused messages':
            wccp &&
            `${wccp.refused.malformed} malformed, ${wccp.refused.unauthentic} with a wrong password, ${wccp.refused.strangers} from strangers`,
        }}
      />
      <Table
        label="WCCP routers"
        rows={wccp?.memberships ?? []}
        keyOf={({ router, group }) => `${router} ${group}`}
        columns={[
          { title: 'Router', kind: 'wide', cell: ({ router }) => router },
          { title: 'Group', kind: 'number', cell: ({ group }) => group },
          {
            title: 'State',
            cell: ({ state }) => <Badge tone={state === 'redirecting' ? 'good' : 'warning'}>{state}</Badge>,
          },
          { title: 'Assignment', cell: ({ assignment }) => assignment },
          { title: 'Interval', kind: 'number', cell: ({ intervalMs }) => intervalMs && exactDuration(intervalMs) },
        ]}
      />
    </>
  );
}

export function OneArmed() {
  const answer = useAnswer('GET /one-armed', {}, 3000);
  const { data } = answer;
  return (
    <Card
      title="One-armed mode"
      about="Optimizes what routers redirect here, in place of the bridge."
      actions={
        data && (
          <>
            <Action needs="PUT /one-armed" dialog={<EnableOneArmed choices={data} />}>
              {data.settings ? 'Change mode' : 'Enable one-armed'}
            </Action>
            {data.settings && (
              <Action needs="DELETE /one-armed" dialog={<DisableOneArmed />}>
                Disable
              </Action>
            )}
          </>
        )
      }
    >
      <Loaded from={answer}>
        {({ status }) =>
          status ? (
            <Routers status={status} />
          ) : (
            <Empty title="The one-armed mode is off">
              It is for a site whose traffic leaves by one router and comes back by another, or that cannot be recabled.
            </Empty>
          )
        }
      </Loaded>
    </Card>
  );
}
