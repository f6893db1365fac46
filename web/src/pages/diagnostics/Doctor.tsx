import { useAnswer } from '../../api/answers';
import { send } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card } from '../../ui/Card';
import { saveFile } from '../../ui/download';
import { Icon } from '../../ui/Icon';
import { Loaded } from '../../ui/Loaded';
import { Advice, Badge } from '../../ui/Note';
import { Table } from '../../ui/Table';

const TONES = { problem: 'bad', warning: 'warning', ok: 'good' } as const;
const WORST_FIRST = Object.keys(TONES);

async function saveBundle(): Promise<undefined> {
  const response = await send('GET /support-bundle');
  const name = /filename="(.+)"/.exec(response.headers.get('content-disposition') ?? '')?.[1];
  saveFile(name ?? 'wanopt-support.json.gz', await response.blob());
}

export function Doctor() {
  const answer = useAnswer('GET /doctor');
  return (
    <>
      <Card
        title="Findings"
        about="Checks of the host, the cables, the routes and the peers."
        actions={
          <button type="button" className="button" aria-busy={answer.isFetching} onClick={answer.retry}>
            Check again
          </button>
        }
      >
        <Loaded from={answer}>
          {({ findings }) => (
            <Table
              label="Findings"
              rows={findings.toSorted((a, b) => WORST_FIRST.indexOf(a.level) - WORST_FIRST.indexOf(b.level))}
              keyOf={({ check, detail }) => check + detail}
              columns={[
                { title: 'Check', cell: ({ check }) => <strong>{check}</strong> },
                { title: 'Result', cell: ({ level }) => <Badge tone={TONES[level]}>{level}</Badge> },
                {
                  title: 'Finding',
                  kind: 'wide',
                  cell: ({ detail, remedy }) => <Advice cause={detail} remedy={remedy} />,
                },
              ]}
            />
          )}
        </Loaded>
      </Card>
      <Card
        title="Support bundle"
        about="Status, findings, configuration, counters, connections and the log, in one file. It has names and addresses, and no key, token, password or payload."
        actions={
          <Action needs="GET /support-bundle" run={saveBundle}>
            <Icon name="download" /> Download bundle
          </Action>
        }
      />
    </>
  );
}
