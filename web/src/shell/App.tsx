import { useEffect, useState } from 'react';
import { messageOf, readSession, session } from '../api/call';
import { Failure } from '../ui/Loaded';
import { Entrance, SetUp, SignIn } from './Entrance';
import { useRoute } from './route';
import { Shell } from './Shell';

export function App() {
  const current = session.useValue();
  const { path, query } = useRoute();
  const [failure, setFailure] = useState<string>();
  useEffect(() => {
    if (!failure) readSession().catch((error) => setFailure(messageOf(error)));
  }, [failure]);

  if (!current) {
    if (!failure) return null;
    return (
      <Entrance title="No answer">
        <Failure message={failure} retry={() => setFailure(undefined)} />
      </Entrance>
    );
  }
  if (current.user) return <Shell key={current.user.name} user={current.user} />;
  if (path === '/setup' && current.needsSetup) return <SetUp token={query.get('token') ?? ''} />;
  return <SignIn needsSetup={current.needsSetup} hasEnded={current.hasEnded} />;
}
