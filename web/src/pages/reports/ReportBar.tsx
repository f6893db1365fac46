import type { ReactNode } from 'react';
import { periodText } from '../../ui/figures';
import { Icon } from '../../ui/Icon';

interface ReportBarProps {
  covered: { from: string; to: string; timeZone: string } | undefined;
  csv: string;
  children?: ReactNode;
}

export function CsvLink({ href, children }: { href: string; children: ReactNode }) {
  return (
    <a className="button" href={href} download>
      <Icon name="download" /> {children}
    </a>
  );
}

/** What a report covers, its own choices, and its CSV. */
export function ReportBar({ covered, csv, children }: ReportBarProps) {
  return (
    <div className="spread">
      <p className="muted">{covered && `${periodText(covered)}, ${covered.timeZone}`}</p>
      <div className="row">
        {children}
        <CsvLink href={csv}>CSV</CsvLink>
      </div>
    </div>
  );
}
