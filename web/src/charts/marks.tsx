export interface Series {
  name: string;
  /** The name of a colour token. */
  color: string;
  /** One for each slot. Null is a gap, where nothing was measured. */
  values: (number | null)[];
}

export interface Scale {
  /** The middle of a slot. */
  x: (index: number) => number;
  y: (value: number) => number;
  slotWidth: number;
}

const MAX_BAR_WIDTH = 26;

export function Bars({ series, scale: { x, y, slotWidth } }: { series: Series[]; scale: Scale }) {
  const width = Math.min(MAX_BAR_WIDTH, (0.76 * slotWidth) / series.length);
  return series.map(({ name, color, values }, place) => (
    <g key={name} fill={`var(--${color})`}>
      {values.map((value, i) => {
        if (!value) return null;
        const height = Math.max(1, Math.abs(y(0) - y(value)));
        const left = x(i) + (place - series.length / 2) * width;
        return (
          <rect
            key={i}
            x={left}
            y={value > 0 ? y(0) - height : y(0)}
            width={Math.max(1, width - 1)}
            height={height}
            rx={1.5}
          />
        );
      })}
    </g>
  ));
}

function runsOf(values: Series['values']): [index: number, value: number][][] {
  const runs: [number, number][][] = [];
  for (const [i, value] of values.entries()) {
    if (value === null) continue;
    if ((values[i - 1] ?? null) === null) runs.push([]);
    runs.at(-1)!.push([i, value]);
  }
  return runs;
}

export function Areas({ series, scale: { x, y } }: { series: Series[]; scale: Scale }) {
  return series.flatMap(({ name, color, values }) =>
    runsOf(values).map((run) => {
      const [[first, firstValue], [last]] = [run[0]!, run.at(-1)!];
      const line = run.map(([i, value]) => `${x(i).toFixed(1)},${y(value).toFixed(1)}`).join(' ');
      return (
        <g key={`${name} ${first}`} color={`var(--${color})`}>
          <polygon className="area" points={`${x(first)},${y(0)} ${line} ${x(last)},${y(0)}`} />
          <polyline className="line" points={line} />
          {first === last && <circle cx={x(first)} cy={y(firstValue)} r={2.5} fill="currentColor" />}
        </g>
      );
    }),
  );
}
