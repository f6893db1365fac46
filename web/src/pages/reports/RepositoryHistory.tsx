import { urlOf } from '../../api/call';
import { useStatus } from '../../api/live';
import { timeSlots, type Unit, UNITS } from '../../charts/axes';
import { Chart } from '../../charts/Chart';
import { Card, Stat, Stats } from '../../ui/Card';
import { ageText, countText, NONE, percentText, Size, Time } from '../../ui/figures';
import { Empty, Loaded } from '../../ui/Loaded';
import { damageOf, Scrubs } from '../repository/Scrubs';
import { useHistory, usePeriod } from './period';
import { CsvLink, ReportBar } from './ReportBar';
import { StepChooser, useStep } from './StepChooser';

const CHARTS: { title: string; field: 'usedBytes' | 'hitRate' | 'oldestAgeSeconds'; unit: Unit; color: string }[] = [
  { title: 'Fill', field: 'usedBytes', unit: UNITS.bytes, color: 'wan' },
  { title: 'Hit rate', field: 'hitRate', unit: UNITS.share, color: 'dedup' },
  { title: 'Age of the oldest data', field: 'oldestAgeSeconds', unit: UNITS.seconds, color: 'compression' },
];

export function RepositoryHistory() {
  const input = { ...usePeriod(), step: useStep() };
  const history = useHistory(
    'GET /reports/repository',
    input,
    ({ usedBytes, hitRate }) => (usedBytes ?? hitRate) !== null,
  );
  const now = useStatus().at;
  return (
    <>
      <ReportBar covered={history.data?.report} csv={urlOf('GET /reports/repository', { ...input, format: 'csv' })}>
        <StepChooser />
      </ReportBar>
      <Loaded from={history}>
        {({ report: { usedBytes, limitBytes, oldestAt, hitRate, scrubs }, chart: { points, step } }) => (
          <>
            <Stats>
              <Stat
                label="Fill now"
                detail={
                  <>
                    <Size bytes={usedBytes} /> of <Size bytes={limitBytes} />
                  </>
                }
              >
                {percentText(usedBytes / limitBytes)}
              </Stat>
              <Stat label="Hit rate" detail="Of the LAN bytes">
                {hitRate === null ? NONE : percentText(hitRate)}
              </Stat>
              <Stat label="Oldest data" detail={oldestAt ? <Time at={oldestAt} /> : 'Nothing is stored'}>
                {oldestAt ? ageText(oldestAt, now) : NONE}
              </Stat>
              <Stat label="Checks" detail={`${countText(scrubs.filter(damageOf).length)} found damage`}>
                {countText(scrubs.length)}
              </Stat>
            </Stats>
            <div className="columns three">
              {CHARTS.map(({ title, field, unit, color }) => (
                <Card key={field} title={title}>
                  {points.some((point) => point[field] !== null) ? (
                    <Chart
                      label={`${title} over time`}
                      slots={timeSlots(points, step)}
                      series={[{ name: title, color, values: points.map((point) => point[field]) }]}
                      unit={unit}
                      height={190}
                      isLine
                      limit={field === 'usedBytes' ? { name: 'Size', value: limitBytes } : undefined}
                    />
                  ) : (
                    <Empty title="Nothing was measured in this period" />
                  )}
                </Card>
              ))}
            </div>
            <Card
              title="Checks in this period"
              actions={
                <CsvLink href={urlOf('GET /reports/repository', { ...input, format: 'csv', table: 'checks' })}>
                  Checks as CSV
                </CsvLink>
              }
            >
              <Scrubs scrubs={scrubs} />
            </Card>
          </>
        )}
      </Loaded>
    </>
  );
}
