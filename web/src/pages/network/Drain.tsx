import { useAnswer } from '../../api/answers';
import { call } from '../../api/call';
import { Action } from '../../ui/Action';
import { Card, Facts } from '../../ui/Card';
import { FormDialog } from '../../ui/FormDialog';
import { Loaded } from '../../ui/Loaded';
import { Badge } from '../../ui/Note';

function BeginDrain() {
  return (
    <FormDialog
      title="Drain this appliance?"
      verb="Drain"
      submit={() => call('PUT /drain').then(() => 'New connections now pass.')}
    >
      <p>
        New connections pass without being optimized, in both directions, until the drain is ended or the appliance
        restarts. Open connections go on, and forwards and SOCKS still take new ones.
      </p>
    </FormDialog>
  );
}

export function Drain() {
  const answer = useAnswer('GET /drain', {}, 1000);
  const { data } = answer;
  return (
    <Card
      title="Drain"
      about="Lets carried connections end, so that a restart resets none."
      actions={
        data &&
        (data.isDraining ? (
          <Action needs="DELETE /drain" run={() => call('DELETE /drain').then(() => 'The drain has ended.')}>
            End drain
          </Action>
        ) : (
          <Action needs="PUT /drain" dialog={<BeginDrain />}>
            Begin drain
          </Action>
        ))
      }
    >
      <Loaded from={answer}>
        {({ isDraining, flows }) => (
          <Facts
            of={{
              State: isDraining ? <Badge tone="warning">{flows ? 'draining' : 'drained'}</Badge> : <Badge>off</Badge>,
              'Carried connections': flows,
            }}
          />
        )}
      </Loaded>
    </Card>
  );
}
