import { urlOf } from '../../api/call';
import { useStatus } from '../../api/live';
import { STEP_WORDS, stepName } from '../../charts/axes';
import { setQuery, useRoute } from '../../shell/route';
import { Card } from '../../ui/Card';
import { Select } from '../../ui/Field';
import { Loaded } from '../../ui/Loaded';
import { Table } from '../../ui/Table';
import { usePeriod } from './period';
import { ReportBar } from './ReportBar';
import { BYTE_COLUMNS, hasTraffic, partColumns, SavingsStats, Sources, TrafficChart, useSavings } from './savings';
import { StepChooser, useStep } from './StepChooser';

const MAX_ROWS = 30;

export function SavingsOverTime() {
  const peer = useRoute().query.get('peer') ?? undefined;
  const input = { ...usePeriod(), step: useStep(), peer };
  const history = useSavings(input);
  const names = [...useStatus().peers.map(({ name }) => name), ...(peer ? [peer] : [])];
  const peers = { '': 'All peers', ...Object.fromEntries(names.map((name) => [name, name])) };
  return (
    <>
      <ReportBar covered={history.data?.report} csv={urlOf('GET /reports/savings', { ...input, format: 'csv' })}>
        <Select
          aria-label="Peer"
          options={peers}
          value={peer ?? ''}
          onChange={({ target }) => setQuery({ peer: target.value })}
        />
        <StepChooser />
      </ReportBar>
      <Loaded from={history}>
        {({ report: { total }, chart }) => {
          const rows = chart.points.filter(hasTraffic).reverse();
          return (
            <>
              <SavingsStats total={total} />
              <div className="columns leading">
                <TrafficChart chart={chart} />
                <Sources total={total} />
              </div>
              {rows.length > 0 && (
                <Card
                  title={`Each ${STEP_WORDS[chart.step]}`}
                  about={
                    rows.length > MAX_ROWS
                      ? `The latest ${MAX_ROWS} with traffic. The CSV has the whole period.`
                      : 'Latest first.'
                  }
                >
                  <Table
                    label="Savings in each step"
                    rows={rows.slice(0, MAX_ROWS)}
                    keyOf={({ at }) => at}
                    columns={[
                      { title: 'From', kind: 'wide', cell: ({ at }) => stepName(at, chart.step) },
                      ...BYTE_COLUMNS,
                      ...partColumns(total),
                    ]}
                  />
                </Card>
              )}
            </>
          );
        }}
      </Loaded>
    </>
  );
}
