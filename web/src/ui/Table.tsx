import type { Key, ReactNode } from 'react';

export interface Column<Row> {
  title: string;
  cell: (row: Row) => ReactNode;
  /** `wide` takes a line of its own on a phone. The title of `actions` is only read aloud. */
  kind?: 'number' | 'wide' | 'actions';
}

interface TableProps<Row> {
  label: string;
  rows: Row[];
  columns: (Column<Row> | false)[];
  keyOf: (row: Row) => Key;
  empty?: ReactNode;
  /** Few and short columns, which stay side by side on a phone. */
  isNarrow?: boolean;
}

export function Table<Row>({ label, rows, columns, keyOf, empty, isNarrow }: TableProps<Row>) {
  if (!rows.length) return empty;
  const shown = columns.filter((column) => column !== false);
  return (
    <div className={isNarrow ? 'table' : 'table stacks'} role="group" aria-label={label} tabIndex={0}>
      <table>
        <thead>
          <tr>
            {shown.map(({ title, kind }) => (
              <th key={title} scope="col" className={kind}>
                {kind === 'actions' ? <span className="unseen">{title}</span> : title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={keyOf(row)}>
              {shown.map(({ title, kind, cell }) => (
                <td key={title} className={kind} data-title={title}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
