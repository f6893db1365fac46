import { formatDuration, formatRate } from '@wanopt/config/portable';
import { urlOf } from '../../api/call';
import { STEP_WORDS, timeSlots, UNITS } from '../../charts/axes';
import { Chart } from '../../charts/Chart';
import { Card, Facts } from '../../ui/Card';
import { percentText } from '../../ui/figures';
import { Empty, Loaded } from '../../ui/Loaded';
import { ChangeSetting } from '../settings/ChangeSetting';
import { type History, useHistory, usePeriod } from './period';
import { CsvLink, ReportBar } from './ReportBar';
import { StepChooser, useStep } from './StepChooser';

function Direction({
  way,
  history: { report, chart },
}: {
  way: 'upload' | 'download';
  history: History<'GET /reports/wan'>;
}) {
  const { rateBps, meanBps, p95Bps, peakBps, measuredSeconds, saturatedSeconds, idleSeconds } = report[way];
  const title = way === 'upload' ? 'Upload' : 'Download';
  const rate = (bps: number) => (
    <>
      <strong>{formatRate(bps)}</strong>{' '}
      {rateBps && <span className="muted">{percentText(bps / rateBps)} of the link</span>}
    </>
  );
  const time = (seconds: number) => (
    <>
      <strong>{formatDuration(1000 * seconds)}</strong>{' '}
      <span className="muted">{percentText(seconds / measuredSeconds)} of the time</span>
    </>
  );
  return (
    <Card
      title={title}
      about={`${way === 'upload' ? 'Away from' : 'Towards'} this site: the mean of each ${STEP_WORDS[chart.step]}.`}
      actions={<ChangeSetting name={`wan.${way}Rate`}>Set {way} rate</ChangeSetting>}
    >
      {measuredSeconds ? (
        <>
          <Chart
            label={`${title} rate over time`}
            slots={timeSlots(chart.points, chart.step)}
            series={[{ name: title, color: 'wan', values: chart.points.map((point) => point[`${way}Bps`]) }]}
            unit={UNITS.rate}
            limit={rateBps ? { name: 'Link', value: rateBps } : undefined}
          />
          <Facts
            of={{
              "Link's rate": rateBps ? <strong>{formatRate(rateBps)}</strong> : 'Not set',
              Mean: rate(meanBps),
              '95th percentile': rate(p95Bps),
              Peak: rate(peakBps),
              Saturated: saturatedSeconds === null ? "Unknown without the link's rate" : time(saturatedSeconds),
              Idle: time(idleSeconds),
              'Measured for': formatDuration(1000 * measuredSeconds),
            }}
          />
        </>
      ) : (
        <Empty title="Nothing was measured in this period" />
      )}
    </Card>
  );
}

export function WanUse() {
  const input = { ...usePeriod(), step: useStep() };
  const history = useHistory('GET /reports/wan', input, ({ uploadBps }) => uploadBps !== null);
  return (
    <>
      <ReportBar covered={history.data?.report} csv={urlOf('GET /reports/wan', { ...input, format: 'csv' })}>
        <StepChooser />
        <CsvLink href={urlOf('GET /reports/wan', { ...input, format: 'csv', table: 'summary' })}>Summary</CsvLink>
      </ReportBar>
      <Loaded from={history}>
        {(data) => (
          <div className="columns">
            <Direction way="download" history={data} />
            <Direction way="upload" history={data} />
          </div>
        )}
      </Loaded>
    </>
  );
}
