import { type Application, type ApplicationsView, type ApplicationView } from '@wanopt/config';
import { compileClasses, Refusal, type Request } from '@wanopt/config';
import { editSharing } from '../sharing/coherence.js';
import { amended, overwrite, takeOut, type Target, withRevision } from '../sharing/editing.js';
import { builtInNames, isSameName } from '../sharing/names.js';
import { checkedApplication } from '../sharing/records.js';
import type { Lists } from '../state/sharing.js';
import type { State } from '../state/state.js';

const classOf = ({ classes, applications }: Lists, name: string): string =>
  compileClasses(classes, applications)([name]);

function viewAt(lists: Lists, at: number): ApplicationView {
  const application = lists.applications[at]!;
  return { position: at + 1, ...withRevision(application), class: classOf(lists, application.name) };
}

export function listApplications(state: State): ApplicationsView {
  const lists = state.sharing.lists();
  return {
    applications: lists.applications.map((_, at) => viewAt(lists, at)),
    builtIn: builtInNames(lists.applications).map((name) => ({ name, class: classOf(lists, name) })),
  };
}

/** Returns where it is. */
function insert(applications: Application[], application: Application, position: number): number {
  const last = applications.length + 1;
  if (position > last) throw new Refusal(`there is no position ${position} in the applications. Use 1 to ${last}.`);
  applications.splice(position - 1, 0, application);
  return position - 1;
}

function checkOwn(state: State, { name }: Target): void {
  const builtIn = builtInNames(state.sharing.lists().applications).find((known) => isSameName(known, name));
  if (builtIn) throw new Refusal(`${builtIn} is built in, and stays as it is. Add an application of your own instead.`);
}

export function addApplication(state: State, { position, ...given }: Request<'POST /applications'>): ApplicationView {
  let at = 0;
  const lists = editSharing(state, ({ applications }) => {
    at = insert(applications, checkedApplication(given), position ?? applications.length + 1);
  });
  return viewAt(lists, at);
}

export function changeApplication(
  state: State,
  { addHosts, removeHosts, position, ...change }: Request<'PUT /applications/:name'>,
): ApplicationView {
  checkOwn(state, change);
  let at = 0;
  const lists = editSharing(state, ({ applications }) => {
    at = overwrite<Application>('application', applications, change, (changed) =>
      checkedApplication({ ...changed, hosts: amended(changed.name, changed.hosts, addHosts, removeHosts) }),
    );
    if (position) at = insert(applications, applications.splice(at, 1)[0]!, position);
  });
  return viewAt(lists, at);
}

export function removeApplication(state: State, target: Target): { name: string } {
  checkOwn(state, target);
  let name = '';
  editSharing(state, ({ applications }) => (name = takeOut('application', applications, target)));
  return { name };
}
