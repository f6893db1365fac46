import type { CounterView } from '@wanopt/config';
import { useState } from 'react';
import { useAnswer } from '../../api/answers';
import { Card } from '../../ui/Card';
import { countText } from '../../ui/figures';
import { Search } from '../../ui/filters';
import { Empty, Loaded } from '../../ui/Loaded';

function grouped(counters: CounterView[], search: string): [string, CounterView[]][] {
  const groups = new Map<string, CounterView[]>();
  for (const counter of counters) {
    const title = counter.peer === undefined ? counter.module : `${counter.module}: ${counter.peer}`;
    if (!`${title} ${counter.name}`.toLowerCase().includes(search.toLowerCase())) continue;
    groups.set(title, [...(groups.get(title) ?? []), counter]);
  }
  return [...groups];
}

export function Counters() {
  const [search, setSearch] = useState('');
  return (
    <>
      <div className="spread">
        <Search label="Search module, peer or counter" onSearch={setSearch} />
        <p className="muted">Since this appliance started.</p>
      </div>
      <Loaded from={useAnswer('GET /counters', {}, 2000)}>
        {(counters) => {
          const groups = grouped(counters, search);
          if (!groups.length) return <Empty title="No counter matches" />;
          return (
            <div className="counters">
              {groups.map(([title, members]) => (
                <Card key={title} title={title}>
                  <dl>
                    {members.map(({ name, value }) => (
                      <div key={name} className={value ? 'spread' : 'spread muted'}>
                        <dt>{name}</dt>
                        <dd>{countText(value)}</dd>
                      </div>
                    ))}
                  </dl>
                </Card>
              ))}
            </div>
          );
        }}
      </Loaded>
    </>
  );
}
