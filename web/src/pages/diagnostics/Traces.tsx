import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { Card } from '../../ui/Card';
import { InstantSelect } from '../../ui/InstantSelect';
import { Loaded } from '../../ui/Loaded';
import { TRACE_LEVELS } from './levels';
import { Log } from './Log';

export function Traces() {
  return (
    <>
      <Card
        title="Trace levels"
        about={
          <>
            They take effect at once. To trace one connection, open it under <a href="#/connections">Connections</a>.
          </>
        }
      >
        <Loaded from={useAnswer('GET /settings')}>
          {(settings) => (
            <div className="fields">
              {settings
                .filter(({ key }) => key.startsWith('trace.'))
                .map(({ key, value, purpose, revision }) => (
                  <InstantSelect
                    key={key}
                    label={key}
                    hint={purpose.split(':')[0]}
                    needs="PUT /settings/:key"
                    options={TRACE_LEVELS}
                    value={value}
                    change={(value) => call('PUT /settings/:key', { key, value, revision })}
                  />
                ))}
            </div>
          )}
        </Loaded>
      </Card>
      <Log />
    </>
  );
}
