import type { LogLine } from '@wanopt/config';
import { useLayoutEffect, useRef, useState } from 'react';
import { answers, useReading } from '../../api/answers';
import { call } from '../../api/call';
import { useStatus } from '../../api/live';
import { Card } from '../../ui/Card';
import { Search } from '../../ui/filters';
import { Empty, Loaded } from '../../ui/Loaded';

const MAX_LINES = 1000;
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });

const fieldsText = ({ fields }: LogLine): string =>
  Object.entries(fields)
    .map(([name, value]) => `${name}=${value}`)
    .join(' ');

/** Asks only for what is new. Lines are numbered from each start, so those of an earlier run are let go. */
async function readOn(startedAtMs: number): Promise<LogLine[]> {
  const known = answers.getQueryData<LogLine[]>(['GET /log', 'tail']) ?? [];
  const last = known.at(-1);
  const isSameRun = last && Date.parse(last.at) >= startedAtMs;
  const fresh = await call('GET /log', { after: isSameRun ? last.number : undefined, limit: MAX_LINES });
  return isSameRun ? [...known, ...fresh].slice(-MAX_LINES) : fresh;
}

function Lines({ lines }: { lines: LogLine[] }) {
  const pane = useRef<HTMLDivElement>(null);
  const isAtEnd = useRef(true);
  useLayoutEffect(() => {
    if (isAtEnd.current) pane.current!.scrollTop = pane.current!.scrollHeight;
  });
  return (
    <div
      ref={pane}
      className="log"
      role="log"
      aria-label="Lines"
      aria-live="off"
      tabIndex={0}
      onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) =>
        (isAtEnd.current = scrollHeight - scrollTop - clientHeight < 8)
      }
    >
      {lines.map((line) => (
        <div key={line.number}>
          <time className="muted" dateTime={line.at} title={line.at}>
            {CLOCK.format(new Date(line.at))}
          </time>{' '}
          <span className={`level ${line.level}`}>{line.level}</span> {line.message}{' '}
          <span className="muted">{fieldsText(line)}</span>
        </div>
      ))}
    </div>
  );
}

export function Log() {
  const [search, setSearch] = useState('');
  const [isPaused, setPaused] = useState(false);
  const { at, uptimeSeconds } = useStatus();
  const log = useReading(
    'GET /log',
    'tail',
    () => readOn(Date.parse(at) - 1000 * uptimeSeconds),
    isPaused ? undefined : 1000,
  );
  const matches = (line: LogLine) =>
    `${line.level} ${line.message} ${fieldsText(line)}`.toLowerCase().includes(search.toLowerCase());
  return (
    <Card
      title="Log"
      about="The latest lines, as they are written."
      actions={
        !log.denial && (
          <>
            <Search label="Search the log" onSearch={setSearch} />
            <button type="button" className="button" onClick={() => setPaused(!isPaused)}>
              {isPaused ? 'Resume' : 'Pause'}
            </button>
          </>
        )
      }
    >
      <Loaded from={log}>
        {(lines) =>
          lines.some(matches) ? (
            <Lines lines={lines.filter(matches)} />
          ) : (
            <Empty title={search ? 'No line matches' : 'The log is empty'} />
          )
        }
      </Loaded>
    </Card>
  );
}
