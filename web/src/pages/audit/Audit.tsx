import type { AuditEntry, Change } from '@wanopt/config';
import { useState } from 'react';
import { useAnswer } from '../../api/answers';
import { useDenial } from '../../api/permission';
import { Action } from '../../ui/Action';
import { Card, Facts } from '../../ui/Card';
import { Changes, fieldsOf, valueText } from '../../ui/Changes';
import { Dialog } from '../../ui/Dialog';
import { Time } from '../../ui/figures';
import { Search } from '../../ui/filters';
import { Empty, Loaded } from '../../ui/Loaded';
import { Badge, Note, Sentence } from '../../ui/Note';
import { Table } from '../../ui/Table';

const PAGE_ROWS = 25;

function EntryDetails({ entry: { action, at, who, via, from, refusal, changes } }: { entry: AuditEntry }) {
  return (
    <Dialog title={action} isWide>
      <Facts of={{ When: <Time at={at} />, Who: who, Through: via, From: from }} />
      {refusal && (
        <Note tone="warning">
          <strong>Refused.</strong> <Sentence text={refusal} />
        </Note>
      )}
      <Changes changes={changes} />
    </Dialog>
  );
}

function Summary({ changes: [change, ...others] }: { changes: Change[] }) {
  if (!change) return null;
  const { record, before, after } = change;
  if (others.length) return `${record} and ${others.length} more`;
  const [field, ...rest] = fieldsOf(change).filter((name) => valueText(before?.[name]) !== valueText(after?.[name]));
  if (!before || !after || !field || rest.length) return record;
  return (
    <>
      {record}: <del>{valueText(before[field])}</del> → <ins>{valueText(after[field])}</ins>
    </>
  );
}

function Entries({ search }: { search: string }) {
  // Where each page after the first begins.
  const [starts, setStarts] = useState<number[]>([]);
  const answer = useAnswer(
    'GET /audit',
    { limit: PAGE_ROWS, before: starts.at(-1), search: search || undefined },
    10_000,
  );
  return (
    <Loaded from={answer}>
      {({ entries, hasMore }) => (
        <>
          <Table
            label="Audit"
            rows={entries}
            keyOf={({ id }) => id}
            empty={<Empty title={search ? 'No entry matches' : 'Nothing has been changed yet'} />}
            columns={[
              { title: 'When', kind: 'wide', cell: ({ at }) => <Time at={at} /> },
              { title: 'Who', cell: ({ who }) => <strong>{who}</strong> },
              {
                title: 'From',
                cell: ({ via, from }) => <span className="muted">{from === 'local' ? via : `${via}, ${from}`}</span>,
              },
              {
                title: 'Action',
                cell: ({ action, refusal }) => (
                  <>
                    {action} {refusal && <Badge tone="bad">refused</Badge>}
                  </>
                ),
              },
              { title: 'What changed', kind: 'wide', cell: ({ changes }) => <Summary changes={changes} /> },
              {
                title: 'Actions',
                kind: 'actions',
                cell: (entry) => (
                  <Action kind="quiet" label={`Details of entry ${entry.id}`} dialog={<EntryDetails entry={entry} />}>
                    Details
                  </Action>
                ),
              },
            ]}
          />
          {(hasMore || starts.length > 0) && (
            <div className="form-buttons">
              <span className="muted">Page {starts.length + 1}</span>
              <button
                type="button"
                className="button"
                disabled={!starts.length}
                onClick={() => setStarts(starts.slice(0, -1))}
              >
                Newer
              </button>
              <button
                type="button"
                className="button"
                disabled={!hasMore || answer.isOutdated}
                onClick={() => setStarts([...starts, entries.at(-1)!.id])}
              >
                Older
              </button>
            </div>
          )}
        </>
      )}
    </Loaded>
  );
}

export function Audit() {
  const [search, setSearch] = useState('');
  const denial = useDenial('GET /audit');
  return (
    <Card
      title="Who changed what"
      about="From the GUI, the API, the command line and peers, latest first. Secrets are masked."
      actions={!denial && <Search label="Search who, action or record" onSearch={setSearch} />}
    >
      <Entries key={search} search={search} />
    </Card>
  );
}
