import { useStatus } from '../../api/live';
import { Card } from '../../ui/Card';
import { counted, Meter, rttText, Saved, Size } from '../../ui/figures';
import { Empty } from '../../ui/Loaded';
import { Badge } from '../../ui/Note';
import { Table } from '../../ui/Table';
import { BridgeState } from '../network/Bridge';
import { FailoverState } from '../network/Failover';
import { PeerState } from '../peers/PeerDetails';

const MAX_PEERS = 4;

export function Health() {
  const { peers, alarms, repository, bridge, oneArmed, failover } = useStatus();
  const wayIn = oneArmed ?? bridge;
  const upCount = peers.filter(({ state, node }) => state === 'up' || node).length;
  const downFirst = peers.toSorted((a, b) => a.state.localeCompare(b.state) || b.bytes.lan - a.bytes.lan);
  return (
    <Card
      title="Peers and health"
      actions={<a href="#/peers">{peers.length ? `${upCount} of ${peers.length} up` : 'Peers'}</a>}
    >
      <Table
        label="Peers"
        isNarrow
        rows={downFirst.slice(0, MAX_PEERS)}
        keyOf={({ name }) => name}
        empty={<Empty title="No peers yet" />}
        columns={[
          { title: 'Peer', kind: 'wide', cell: ({ name }) => <strong>{name}</strong> },
          { title: 'State', cell: (peer) => <PeerState peer={peer} /> },
          { title: 'RTT', kind: 'number', cell: ({ rttMs }) => rttText(rttMs) },
          { title: 'Saved since start', kind: 'number', cell: ({ bytes }) => <Saved {...bytes} /> },
        ]}
      />
      <ul className="health">
        <li className="spread">
          Alarms{' '}
          <Badge tone={alarms.length ? 'bad' : 'good'}>
            {alarms.length ? counted(alarms.length, 'alarm') : 'none'}
          </Badge>
        </li>
        <li className="spread">
          {oneArmed ? 'One-armed mode' : 'Bridge'} {wayIn ? <BridgeState of={wayIn} /> : <Badge>off</Badge>}
        </li>
        {failover && (
          <li className="spread">
            Failover <FailoverState state={failover.state} />
          </li>
        )}
        <li>
          <div className="spread">
            Repository
            <span className="muted">
              <Size bytes={repository.usedBytes} /> of <Size bytes={repository.limitBytes} />
            </span>
          </div>
          <Meter share={repository.usedBytes / repository.limitBytes} />
        </li>
      </ul>
    </Card>
  );
}
