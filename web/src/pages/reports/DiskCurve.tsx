import type { DiskReport } from '@wanopt/config';
import { formatSize } from '@wanopt/config/portable';
import { useAnswer } from '../../api/answers';
import { urlOf } from '../../api/call';
import { UNITS } from '../../charts/axes';
import { Chart } from '../../charts/Chart';
import { Card } from '../../ui/Card';
import { NONE, SavedMeter, Size } from '../../ui/figures';
import { Empty, Loaded } from '../../ui/Loaded';
import { Badge, Note } from '../../ui/Note';
import { Table } from '../../ui/Table';
import { ChangeSetting } from '../settings/ChangeSetting';
import { REPORT_EVERY_MS, usePeriod } from './period';
import { ReportBar } from './ReportBar';

// The smallest size that gains this share of the most there is to gain is the one worth naming.
const ENOUGH = 0.9;

function Curve({ report: { points, lanBytes } }: { report: DiskReport }) {
  const most = Math.max(0, ...points.map(({ extraBytes }) => extraBytes));
  const best = points.find(({ extraBytes }) => most > 0 && extraBytes >= ENOUGH * most);
  const slots = points.map(({ sizeBytes }) => ({
    name: `With ${formatSize(sizeBytes)}`,
    label: formatSize(sizeBytes).replace('.0', ''),
    roundness: 0,
  }));
  return (
    <>
      <Note>
        {best ? (
          <>
            A repository of <strong>{formatSize(best.sizeBytes)}</strong> would have saved about{' '}
            <strong>{formatSize(best.extraBytes)}</strong> more. A pair holds what its smaller end holds, so raise it at
            both.
          </>
        ) : (
          'A bigger repository would have saved no more in this period: nothing that was evicted was seen again.'
        )}
      </Note>
      <Chart
        label="Bytes saved by size of repository"
        slots={slots}
        series={[{ name: 'Saved', color: 'dedup', values: points.map(({ savedBytes }) => savedBytes) }]}
        unit={UNITS.bytes}
      />
      <Table
        label="Sizes"
        isNarrow
        rows={points}
        keyOf={({ sizeBytes }) => sizeBytes}
        columns={[
          {
            title: 'Size',
            cell: (point) => (
              <>
                <Size bytes={point.sizeBytes} /> {point === points[0] && <Badge>now</Badge>}
              </>
            ),
          },
          { title: 'Saved bytes', kind: 'number', cell: ({ savedBytes }) => <Size bytes={savedBytes} /> },
          {
            title: 'Saved',
            kind: 'number',
            cell: ({ savedBytes }) => <SavedMeter lan={lanBytes} wan={lanBytes - savedBytes} />,
          },
          {
            title: 'More than now',
            kind: 'number',
            cell: ({ extraBytes }) => (extraBytes ? <Size bytes={extraBytes} /> : NONE),
          },
        ]}
      />
    </>
  );
}

export function DiskCurve() {
  const period = usePeriod();
  const report = useAnswer('GET /reports/disk', period, REPORT_EVERY_MS);
  return (
    <>
      <ReportBar covered={report.data} csv={urlOf('GET /reports/disk', { ...period, format: 'csv' })} />
      <Card
        title="What a bigger disk would save"
        about="An estimate, from a sample of the blocks that were evicted and then seen again."
        actions={<ChangeSetting name="repository.size">Change size</ChangeSetting>}
      >
        <Loaded from={report}>
          {(data) => (data.lanBytes ? <Curve report={data} /> : <Empty title="No traffic in this period" />)}
        </Loaded>
      </Card>
    </>
  );
}
