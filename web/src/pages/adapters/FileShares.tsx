import { Card, Stat, Stats } from '../../ui/Card';
import { countText, Size } from '../../ui/figures';
import { Loaded } from '../../ui/Loaded';
import { SettingsOf } from '../settings/Settings';
import { useFigures } from './figures';

export function FileShares() {
  return (
    <>
      <Card
        title="SMB and NFS"
        about={
          <>
            Signed SMB is deduplicated but never read ahead, and encrypted SMB saves nothing.{' '}
            <a href="#/connections">Connections</a> says which each is. Counts are since the start.
          </>
        }
      >
        <Loaded from={useFigures()}>
          {({ smb, nfs }) => (
            <Stats>
              <Stat label="SMB connections">{countText(smb.flows)}</Stat>
              <Stat label="Reads answered here">{countText(smb.readsAnswered)}</Stat>
              <Stat
                label="Read ahead"
                detail={
                  <>
                    <Size bytes={smb.unusedBytes} /> of it unused
                  </>
                }
              >
                <Size bytes={smb.readAheadBytes} />
              </Stat>
              <Stat
                label="NFS connections"
                detail={
                  <>
                    <Size bytes={nfs.dataBytes} /> of file data sent
                  </>
                }
              >
                {countText(nfs.flows)}
              </Stat>
            </Stats>
          )}
        </Loaded>
      </Card>
      <SettingsOf words={['smb', 'nfs']} />
    </>
  );
}
