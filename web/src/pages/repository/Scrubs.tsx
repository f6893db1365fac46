import type { ScrubView } from '@wanopt/config';
import { ageText, counted, countText, Size, Time } from '../../ui/figures';
import { Empty } from '../../ui/Loaded';
import { Badge } from '../../ui/Note';
import { Table } from '../../ui/Table';

export const damageOf = ({ damagedPages, damagedSignatures }: ScrubView): number => damagedPages + damagedSignatures;

function Result({ scrub }: { scrub: ScrubView }) {
  const { failure, damagedPages, damagedSignatures, lockedSegments } = scrub;
  const remarks = [
    damageOf(scrub) && `Dropped ${counted(damagedPages, 'page')} and ${counted(damagedSignatures, 'signature')}.`,
    !failure && lockedSegments && `Skipped ${counted(lockedSegments, 'segment')} for want of the key.`,
    failure && `It could not finish: ${failure}.`,
  ];
  return (
    <>
      {damageOf(scrub) ? (
        <Badge tone="bad">damage</Badge>
      ) : failure || lockedSegments ? (
        <Badge tone="warning">unfinished</Badge>
      ) : (
        <Badge tone="good">no damage</Badge>
      )}{' '}
      {remarks.filter(Boolean).join(' ')}
    </>
  );
}

export function Scrubs({ scrubs }: { scrubs: ScrubView[] }) {
  return (
    <Table
      label="Checks"
      rows={scrubs}
      keyOf={({ startedAt, finishedAt }) => startedAt + finishedAt}
      empty={<Empty title="No check has ended">One runs in the background from time to time.</Empty>}
      columns={[
        { title: 'Ended', kind: 'wide', cell: ({ finishedAt }) => <Time at={finishedAt} /> },
        { title: 'Result', kind: 'wide', cell: (scrub) => <Result scrub={scrub} /> },
        { title: 'Took', kind: 'number', cell: ({ startedAt, finishedAt }) => ageText(startedAt, finishedAt) },
        { title: 'Read', kind: 'number', cell: ({ bytes }) => <Size bytes={bytes} /> },
        { title: 'Pages', kind: 'number', cell: ({ pages }) => countText(pages) },
        { title: 'Blocks', kind: 'number', cell: ({ blocks }) => countText(blocks) },
      ]}
    />
  );
}
