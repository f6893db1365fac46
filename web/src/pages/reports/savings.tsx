/** The parts that the dashboard and the savings report share. */
import type { Input, Savings } from '@wanopt/config';
import { formatRate } from '@wanopt/config/portable';
import { useAnswer } from '../../api/answers';
import { STEP_WORDS, timeSlots, UNITS } from '../../charts/axes';
import { Chart, Key } from '../../charts/Chart';
import { Card, Stat, Stats } from '../../ui/Card';
import { counted, Meter, NONE, percentText, Saved, SavedMeter, Size } from '../../ui/figures';
import { Empty } from '../../ui/Loaded';
import type { Column } from '../../ui/Table';
import { type History, TIME_ZONE, useHistory } from './period';

export const hasTraffic = ({ lanBytes, wanBytes }: Savings): boolean => lanBytes + wanBytes > 0;

export const useSavings = (input: Input<'GET /reports/savings'>) =>
  useHistory('GET /reports/savings', input, hasTraffic);

export function SavingsStats({ total: { lanBytes: lan, wanBytes: wan, savedBytes, flows } }: { total: Savings }) {
  const link = useAnswer('GET /reports/wan', { last: '1m', timeZone: TIME_ZONE }).data;
  const rateBps = link?.download.rateBps ?? link?.upload.rateBps;
  const gain = lan && wan ? lan / wan : undefined;
  const isLoss = savedBytes < 0 && lan > 0;
  return (
    <Stats>
      <Stat
        label="Saved"
        detail={
          !lan ? (
            'Nothing carried yet'
          ) : (
            <>
              <Size bytes={Math.abs(savedBytes)} /> {isLoss ? 'more than without wanopt' : 'kept off the WAN'}
            </>
          )
        }
      >
        <span className={lan && !isLoss ? 'gain' : undefined}>
          <Saved lan={lan} wan={wan} />
        </span>
      </Stat>
      <Stat
        label="Effective bandwidth"
        detail={
          gain && rateBps
            ? `${formatRate(rateBps)} works like ${formatRate(rateBps * gain)}`
            : 'LAN bytes for each WAN byte'
        }
      >
        <span className={isLoss ? 'loss' : undefined}>
          {gain ? `${(Math.floor(100 * gain) / 100).toFixed(2)}×` : NONE}
        </span>
      </Stat>
      <Stat label="LAN bytes" detail={`Carried for ${counted(flows, 'new connection')}`}>
        <Size bytes={lan} />
      </Stat>
      <Stat label="WAN bytes" detail="Crossed the link, TLS included">
        <Size bytes={wan} />
      </Stat>
    </Stats>
  );
}

export function TrafficChart({ chart: { step, points, isCropped } }: Pick<History<'GET /reports/savings'>, 'chart'>) {
  const series = [
    { name: 'LAN', color: 'lan', values: points.map(({ lanBytes }) => lanBytes) },
    { name: 'WAN', color: 'wan', values: points.map(({ wanBytes }) => wanBytes) },
  ];
  return (
    <Card
      title="LAN against WAN"
      about={`Bytes in each ${STEP_WORDS[step]}, both directions.${isCropped ? ' Nothing crossed earlier in this period.' : ''}`}
      actions={series.map(({ name, color }) => (
        <Key key={name} color={color}>
          {name}
        </Key>
      ))}
    >
      {points.some(hasTraffic) ? (
        <Chart
          label="LAN and WAN bytes over time"
          slots={timeSlots(points, step)}
          series={series}
          unit={UNITS.bytes}
          height={250}
        />
      ) : (
        <Empty title="No traffic in this period">The chart begins with the first bytes that cross to a peer.</Empty>
      )}
    </Card>
  );
}

export function Sources({ total }: { total: Savings }) {
  const { lanBytes, dedupBytes, compressionBytes, cacheBytes, overheadBytes, savedBytes } = total;
  const parts = [
    { name: 'Deduplication', color: 'dedup', bytes: dedupBytes, about: 'The peer had these bytes already' },
    { name: 'Compression', color: 'compression', bytes: compressionBytes, about: 'New bytes, made smaller' },
    ...(cacheBytes ? [{ name: 'Caching', color: 'cache', bytes: cacheBytes, about: 'Answered from this site' }] : []),
    { name: 'Overhead', color: 'overhead', bytes: -overheadBytes || 0, about: 'Frames, acknowledgements and TLS' },
  ];
  const whole = Math.max(lanBytes, ...parts.map(({ bytes }) => Math.abs(bytes)));
  return (
    <Card title="Where the savings came from" about="As shares of the LAN bytes.">
      {lanBytes ? (
        <ul className="sources">
          {parts.map(({ name, color, bytes, about }) => (
            <li key={name}>
              <div className="spread">
                <strong>{name}</strong>
                <Size bytes={bytes} />
              </div>
              <div className="spread muted">
                <span>{about}</span>
                {percentText(Math.abs(bytes) / lanBytes)}
              </div>
              <Meter share={Math.abs(bytes) / whole} color={bytes < 0 ? 'overhead' : color} />
            </li>
          ))}
          <li className="spread total">
            {savedBytes < 0 ? 'Lost' : 'Saved'}
            <Size bytes={savedBytes} />
          </li>
        </ul>
      ) : (
        <Empty title="Nothing saved yet">Savings are split here once connections are carried.</Empty>
      )}
    </Card>
  );
}

export const BYTE_COLUMNS: Column<Savings>[] = [
  { title: 'LAN', kind: 'number', cell: ({ lanBytes }) => <Size bytes={lanBytes} /> },
  { title: 'WAN', kind: 'number', cell: ({ wanBytes }) => <Size bytes={wanBytes} /> },
  { title: 'Saved', kind: 'number', cell: ({ lanBytes, wanBytes }) => <SavedMeter lan={lanBytes} wan={wanBytes} /> },
];

export const partColumns = (total: Savings): (Column<Savings> | false)[] => [
  { title: 'Deduplication', kind: 'number', cell: ({ dedupBytes }) => <Size bytes={dedupBytes} /> },
  { title: 'Compression', kind: 'number', cell: ({ compressionBytes }) => <Size bytes={compressionBytes} /> },
  total.cacheBytes !== 0 && { title: 'Caching', kind: 'number', cell: ({ cacheBytes }) => <Size bytes={cacheBytes} /> },
  { title: 'Overhead', kind: 'number', cell: ({ overheadBytes }) => <Size bytes={overheadBytes} /> },
  { title: 'Connections', kind: 'number', cell: ({ flows }) => flows.toLocaleString('en') },
];
