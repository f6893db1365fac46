import { setQuery } from '../../shell/route';
import { openDialog } from '../../ui/Dialog';
import { Field } from '../../ui/Field';
import { Segmented } from '../../ui/filters';
import { FormDialog } from '../../ui/FormDialog';
import { call } from '../../api/call';
import { type Period, usePeriod } from './period';

const PERIODS = { '1h': 'Hour', '24h': 'Day', '7d': 'Week', '30d': '30 days', '365d': 'Year', custom: 'Custom' };

function CustomPeriod({ period: { from, to, timeZone } }: { period: Period }) {
  const [[fromDate, fromTime], [toDate, toTime]] = [from?.split('T') ?? [], to?.split('T') ?? []];
  return (
    <FormDialog
      title="Choose a period"
      verb="Show"
      submit={async (typed) => {
        if (typed('toTime') && !typed('to')) throw new Error('Until needs a last day. Choose one, or clear Until.');
        const moment = (end: string) => typed(end) && [typed(end), typed(`${end}Time`)].filter(Boolean).join('T');
        const chosen = { from: moment('from'), to: moment('to') };
        // Asked once here, so that a period which the appliance refuses is mended in this dialog.
        await call('GET /reports/unoptimized', { from: chosen.from, to: chosen.to || undefined, timeZone });
        setQuery({ last: '', ...chosen });
        return undefined;
      }}
    >
      <div className="fields">
        <Field label="First day" name="from" type="date" defaultValue={fromDate} required />
        <Field
          label="From"
          name="fromTime"
          type="time"
          defaultValue={fromTime}
          hint="Empty for the start of the day."
        />
        <Field label="Last day" name="to" type="date" defaultValue={toDate} hint="Empty for up to now." />
        <Field label="Until" name="toTime" type="time" defaultValue={toTime} hint="Empty for the end of the day." />
      </div>
      <p className="muted">Times are in {timeZone}.</p>
    </FormDialog>
  );
}

export function PeriodChooser() {
  const period = usePeriod();
  return (
    <Segmented
      label="Period"
      choices={PERIODS}
      value={period.last ?? 'custom'}
      onChange={(last) =>
        last === 'custom' ? openDialog(<CustomPeriod period={period} />) : setQuery({ last, from: '', to: '' })
      }
    />
  );
}
