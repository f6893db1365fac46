import type { SessionView } from '@wanopt/config';
import { formatDuration } from '@wanopt/config/portable';
import { useEffect, useRef, useState } from 'react';
import { answers } from '../api/answers';
import { call, session } from '../api/call';
import { setConfirmWithin } from '../api/confirmation';
import { follow, live } from '../api/live';
import { site } from '../api/site';
import { PAGES, pageAt } from '../pages/pages';
import { Action } from '../ui/Action';
import { closeDialog, DialogHost } from '../ui/Dialog';
import { counted, timeText } from '../ui/figures';
import { Icon } from '../ui/Icon';
import { Loading } from '../ui/Loaded';
import { Note, Sentence } from '../ui/Note';
import { Toasts } from '../ui/Toasts';
import { PageFrame } from './PageFrame';
import { PendingChanges } from './PendingChanges';
import { useRoute } from './route';
import { SiteBanner, SiteSwitcher } from './sites';
import { ThemeSwitch } from './ThemeSwitch';

async function signOut(): Promise<undefined> {
  await call('DELETE /session');
  setConfirmWithin('');
  session.set({ user: null, needsSetup: false });
}

export function Shell({ user }: { user: NonNullable<SessionView['user']> }) {
  const { status, isLost, cause } = live.useValue();
  const { path } = useRoute();
  const { page, view } = pageAt(path);
  const [isMenuOpen, setMenuOpen] = useState(false);
  const main = useRef<HTMLElement>(null);
  const name = status?.name ?? site;

  useEffect(() => {
    const stop = follow();
    return () => {
      stop();
      // What one user saw is not for the next.
      answers.clear();
    };
  }, []);
  useEffect(() => closeDialog, [path]);
  useEffect(() => {
    document.title = [page?.title, name, 'wanopt'].filter(Boolean).join(' · ');
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [page, name]);

  return (
    <div className="shell">
      <header className={isMenuOpen ? 'side open' : 'side'}>
        <button type="button" className="skip button" onClick={() => main.current?.focus()}>
          Skip to the page
        </button>
        <div className="side-top">
          <div className="brand">
            <img src="/icon.svg" alt="" />
            <span>
              {name}
              <small>wanopt {status?.version}</small>
            </span>
          </div>
          <button
            type="button"
            className="button menu"
            aria-expanded={isMenuOpen}
            onClick={() => setMenuOpen(!isMenuOpen)}
          >
            <Icon name="menu" /> Menu
          </button>
        </div>
        <SiteSwitcher />
        <nav aria-label="Pages">
          {PAGES.map((each) => (
            <a
              key={each.path}
              href={`#${each.path}`}
              className={each.startsGroup ? 'starts-group' : undefined}
              aria-current={each === page ? 'page' : undefined}
              onClick={() => setMenuOpen(false)}
            >
              <Icon name={each.icon} />
              {each.title}
              {each.path === '/' && !!status?.alarms.length && (
                <span className="badge bad">{counted(status.alarms.length, 'alarm')}</span>
              )}
            </a>
          ))}
        </nav>
        <div className="side-bottom">
          <p className="muted">
            <span className={isLost ? 'dot bad' : 'dot good'} />
            {isLost ? 'Not reachable' : status ? `Up for ${formatDuration(1000 * status.uptimeSeconds)}` : 'Connecting'}
          </p>
          <a href="#/users/account" className="account" onClick={() => setMenuOpen(false)}>
            {user.name} <span className="badge">{user.role}</span>
          </a>
          <div className="spread">
            <ThemeSwitch />
            <Action kind="quiet" run={signOut}>
              Sign out
            </Action>
          </div>
        </div>
      </header>
      <main ref={main} tabIndex={-1}>
        {site && <SiteBanner />}
        {isLost && (
          <div className="lost">
            <Note tone="bad">
              <strong>{site ?? 'The appliance'} cannot be reached.</strong>{' '}
              {site && cause && (
                <>
                  <Sentence text={cause} />{' '}
                </>
              )}
              {status && `What you see is from ${timeText(status.at)}. `}
              This page keeps trying.
            </Note>
          </div>
        )}
        {status && <PendingChanges status={status} />}
        {status ? <PageFrame page={page} view={view} /> : !isLost && <Loading />}
      </main>
      <DialogHost />
      <Toasts />
    </div>
  );
}
