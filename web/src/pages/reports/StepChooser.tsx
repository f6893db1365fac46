import type { Step } from '@wanopt/config';
import { setQuery, useChoice } from '../../shell/route';
import { Select } from '../../ui/Field';

const STEPS: Record<Step | 'auto', string> = {
  auto: 'Step to suit',
  minute: 'By minute',
  quarter: 'By 15 minutes',
  hour: 'By hour',
  day: 'By day',
  month: 'By month',
};

export function useStep(): Step | undefined {
  const step = useChoice('step', STEPS);
  return step === 'auto' ? undefined : step;
}

export function StepChooser() {
  return (
    <Select
      aria-label="Step"
      options={STEPS}
      value={useStep() ?? 'auto'}
      onChange={({ target }) => setQuery({ step: target.value })}
    />
  );
}
