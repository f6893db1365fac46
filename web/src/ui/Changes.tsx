import type { Change } from '@wanopt/config';
import { NONE } from './figures';
import { Badge } from './Note';

export function valueText(value: unknown): string {
  if (value === undefined || value === null) return NONE;
  if (Array.isArray(value)) return value.map(valueText).join(', ') || 'none';
  return typeof value === 'string' ? value : JSON.stringify(value);
}

export const fieldsOf = ({ before, after }: Change): string[] => Object.keys({ ...before, ...after });

/** Whole records, before and after, with what differs marked. */
export function Changes({ changes }: { changes: Change[] }) {
  return changes.map((change, i) => {
    const { record, before, after } = change;
    return (
      <table key={i} className="change">
        <caption>
          {record}{' '}
          <Badge tone={!before ? 'good' : !after ? 'bad' : undefined}>
            {!before ? 'added' : !after ? 'removed' : 'changed'}
          </Badge>
        </caption>
        <thead>
          <tr>
            <th scope="col">Field</th>
            <th scope="col">Before</th>
            <th scope="col">After</th>
          </tr>
        </thead>
        <tbody>
          {fieldsOf(change).map((field) => {
            const [was, is] = [valueText(before?.[field]), valueText(after?.[field])];
            return (
              <tr key={field}>
                <th scope="row">{field}</th>
                <td>{was !== is && before ? <del>{was}</del> : was}</td>
                <td>{was !== is && after ? <ins>{is}</ins> : is}</td>
              </tr>
            );
          })}
        </tbody>
      </table>
    );
  });
}
