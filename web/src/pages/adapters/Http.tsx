import { call } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card, Stat, Stats } from '../../ui/Card';
import { Field } from '../../ui/Field';
import { counted, countText, NONE, percentText, Size } from '../../ui/figures';
import { FormDialog } from '../../ui/FormDialog';
import { Loaded } from '../../ui/Loaded';
import { SettingsOf } from '../settings/Settings';
import { useFigures } from './figures';

function Purge() {
  return (
    <FormDialog
      title="Purge the cache?"
      verb="Purge"
      isDestructive
      submit={async (typed) => {
        const { purged } = await call('POST /cache/purge', { prefix: typed.optional('prefix') });
        return `Dropped ${counted(purged, 'response')}.`;
      }}
    >
      <Field
        label="Addresses that start with"
        name="prefix"
        placeholder="http://intranet/news/"
        hint="Empty for all. What is fetched again is still deduplicated."
      />
    </FormDialog>
  );
}

export function Http() {
  return (
    <>
      <Card
        title="Cache"
        about="For this site's clients. Counts are since the start."
        actions={
          <Action needs="POST /cache/purge" dialog={<Purge />}>
            Purge
          </Action>
        }
      >
        <Loaded from={useFigures()}>
          {({
            http: {
              requests,
              hits,
              revalidations,
              sharedFetches,
              cachedBytes,
              decoded,
              objects,
              usedBytes,
              limitBytes,
            },
          }) => (
            <Stats>
              <Stat label="Requests" detail={`${countText(decoded)} asked for uncompressed`}>
                {countText(requests)}
              </Stat>
              <Stat
                label="From the cache"
                detail={`${countText(hits)} fresh, ${countText(revalidations)} confirmed, ${countText(sharedFetches)} shared`}
              >
                {requests ? percentText((hits + revalidations + sharedFetches) / requests) : NONE}
              </Stat>
              <Stat label="Kept off the WAN">
                <Size bytes={cachedBytes} />
              </Stat>
              <Stat
                label="Held"
                detail={
                  <>
                    {counted(objects, 'response')}, of <Size bytes={limitBytes} />
                  </>
                }
              >
                <Size bytes={usedBytes} />
              </Stat>
            </Stats>
          )}
        </Loaded>
      </Card>
      <SettingsOf words={['http']} />
    </>
  );
}
