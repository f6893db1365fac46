import { MAX_CONFIGURATION_FILE_BYTES } from '@wanopt/config/portable';
import { type ComponentProps, useState } from 'react';
import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { confirmWithin, setConfirmWithin } from '../../api/confirmation';
import { useStatus } from '../../api/live';
import { useDenial } from '../../api/permission';
import { Action } from '../../ui/Action';
import { Card } from '../../ui/Card';
import { saveFile } from '../../ui/download';
import { FileField, SelectField } from '../../ui/Field';
import { Time } from '../../ui/figures';
import { FormDialog } from '../../ui/FormDialog';
import { Icon } from '../../ui/Icon';
import { Empty, Loaded } from '../../ui/Loaded';
import { Badge } from '../../ui/Note';
import { Table } from '../../ui/Table';
import { Difference } from './Difference';

const PAGE_ROWS = 15;

async function preview(title: string, run: ComponentProps<typeof Difference>['run']) {
  return <Difference title={title} first={await run({ dryRun: true })} run={run} />;
}

async function save(site: string, format: 'yaml' | 'json', version?: number): Promise<undefined> {
  const { text } = await call('GET /config', { format, version });
  saveFile(`wanopt-${site}${version ? `-${version}` : ''}.${format}`, new Blob([text]));
}

function Import() {
  return (
    <FormDialog
      title="Import a configuration"
      verb="Show the difference"
      isWide
      submit={(typed) =>
        preview('Import this configuration?', (how) => call('PUT /config', { text: typed.exactly('text'), ...how }))
      }
    >
      <FileField
        label="Configuration"
        name="text"
        rows={12}
        maxBytes={MAX_CONFIGURATION_FILE_BYTES}
        hint="YAML or JSON. What it leaves out stays as it is."
      />
    </FormDialog>
  );
}

const CONFIRM_TIMES = new Map([
  ['', 'No confirmation'],
  ['1m', '1 minute'],
  ['5m', '5 minutes'],
  ['15m', '15 minutes'],
  ['1h', '1 hour'],
]);

function Confirmation() {
  const denial = useDenial('POST /config/confirm');
  const time = confirmWithin.useValue();
  return (
    <Card
      title="Confirm changes"
      about="Choose a time before a change that could cut you off. Each change to the configuration from this tab is then reverted unless you confirm it."
    >
      <SelectField
        label="Confirm within"
        hint={denial}
        options={CONFIRM_TIMES}
        value={time}
        disabled={Boolean(denial) && !time}
        onChange={({ target }) => setConfirmWithin(target.value)}
      />
    </Card>
  );
}

export function Configuration() {
  const site = useStatus().name;
  const [limit, setLimit] = useState(PAGE_ROWS);
  return (
    <>
      <Card
        title="Export and import"
        about="Settings, rules, subnets, forwards, SOCKS, and the bridge or the one-armed mode. Peers, users and keys are not in it."
        actions={
          <>
            <Action run={() => save(site, 'yaml')}>
              <Icon name="download" /> Export YAML
            </Action>
            <Action run={() => save(site, 'json')}>
              <Icon name="download" /> Export JSON
            </Action>
            <Action needs="PUT /config" dialog={<Import />}>
              Import
            </Action>
          </>
        }
      />
      <Confirmation />
      <Card
        title="Versions"
        about="Each change makes one. A rollback shows its difference first, and is a new version itself."
      >
        <Loaded from={useAnswer('GET /config/versions')}>
          {(versions) => (
            <>
              <Table
                label="Versions"
                rows={versions.slice(0, limit)}
                keyOf={({ version }) => version}
                empty={<Empty title="No versions yet" />}
                columns={[
                  {
                    title: 'Version',
                    cell: (row) => (
                      <>
                        <strong>{row.version}</strong> {row === versions[0] && <Badge tone="good">in effect</Badge>}
                      </>
                    ),
                  },
                  { title: 'Who', cell: ({ who }) => who },
                  { title: 'Action', cell: ({ action }) => action },
                  { title: 'When', kind: 'wide', cell: ({ at }) => <Time at={at} /> },
                  {
                    title: 'Actions',
                    kind: 'actions',
                    cell: ({ version }) => (
                      <>
                        {version !== versions[0]!.version && (
                          <Action
                            needs="POST /config/rollback"
                            kind="quiet"
                            label={`Roll back to version ${version}`}
                            run={() =>
                              preview(`Roll back to version ${version}?`, (how) =>
                                call('POST /config/rollback', { version, ...how }),
                              )
                            }
                          >
                            Roll back
                          </Action>
                        )}
                        <Action
                          kind="quiet"
                          label={`Export version ${version}`}
                          run={() => save(site, 'yaml', version)}
                        >
                          Export
                        </Action>
                      </>
                    ),
                  },
                ]}
              />
              {versions.length > limit && (
                <div className="form-buttons">
                  <button type="button" className="button" onClick={() => setLimit(4 * limit)}>
                    Show older
                  </button>
                </div>
              )}
            </>
          )}
        </Loaded>
      </Card>
    </>
  );
}
