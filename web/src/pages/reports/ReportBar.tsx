import type { ReactNode } from 'react';
import { periodText } from '../../ui/figures';
import { Icon } from '../../ui/Icon';

interface ReportBarProps {
  covered: { from: string; to: string; timeZone: string } | undefined;
  csv: string;
  children?: ReactNode;
}

/** What a report covers, its own choices, and its CSV. */
export function ReportBar({ covered, csv, children }: ReportBarProps) {
  return (
    <div className="spread">
      <p className="muted">{covered && `${periodText(covered)}, ${covered.timeZone}`}</p>
      <div className="row">
        {children}
        <a className="button" href={csv} download>
          <Icon name="download" /> CSV
        </a>
      </div>
    </div>
  );
}
