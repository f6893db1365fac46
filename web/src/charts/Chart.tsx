import { type KeyboardEvent, useLayoutEffect, useRef, useState } from 'react';
import { labelled, type Slot, ticksOf, type Unit } from './axes';
import { Areas, Bars, type Scale, type Series } from './marks';

const MARGIN = { top: 8, right: 4, bottom: 22 };
const LABEL_WIDTH = 76;
const CHARACTER_WIDTH = 6.4;
// With less room than this for each bar, a line reads better.
const MIN_BAR_WIDTH = 5;

interface ChartProps {
  label: string;
  slots: Slot[];
  series: Series[];
  unit: Unit;
  height?: number;
  /** For a level, such as a fill, rather than an amount in each slot. */
  isLine?: boolean;
  /** Drawn across, if the values come near enough to it to stay readable. */
  limit?: { name: string; value: number };
}

export function Key({ color, children }: { color: string; children: string }) {
  return (
    <span className="key">
      <i style={{ background: `var(--${color})` }} />
      {children}
    </span>
  );
}

/** Values are read by pointing, by touch, or with the arrow keys. */
export function Chart({ label, slots, series, unit, height = 220, isLine, limit }: ChartProps) {
  const frame = useRef<HTMLDivElement>(null);
  const [width, setWidth] = useState(0);
  const [pointed, setPointed] = useState<number>();
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => setWidth(entry!.contentRect.width));
    observer.observe(frame.current!);
    return () => observer.disconnect();
  }, []);

  const values = series.flatMap((each) => each.values.map((value) => value ?? 0));
  const peak = Math.max(0, ...values);
  const line = limit && limit.value <= 8 * peak ? limit : undefined;
  const ticks = ticksOf(Math.min(0, ...values), Math.max(peak, line?.value ?? 0), unit, height < 160 ? 2 : 5);
  const tickText = (tick: number) => (tick ? unit.format(tick).replace(/\.0(?!\d)| 0[hms]$/, '') : '0');
  const left = 10 + CHARACTER_WIDTH * Math.max(...ticks.map((tick) => tickText(tick).length));
  const [right, bottom, low, high] = [width - MARGIN.right, height - MARGIN.bottom, ticks[0]!, ticks.at(-1)!];
  const slotWidth = (right - left) / Math.max(1, slots.length);
  const scale: Scale = {
    slotWidth,
    x: (index) => left + (index + 0.5) * slotWidth,
    y: (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top),
  };
  const Marks = isLine || slotWidth < MIN_BAR_WIDTH * series.length ? Areas : Bars;

  const pointAt = (index: number) => setPointed(Math.max(0, Math.min(slots.length - 1, index)));
  const onKeyDown = (event: KeyboardEvent) => {
    const move = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
    if (!move) return;
    event.preventDefault();
    pointAt((pointed ?? slots.length) + move);
  };

  return (
    <div
      ref={frame}
      className="chart"
      style={{ height }}
      role="group"
      aria-label={`${label}. The arrow keys read its values.`}
      tabIndex={0}
      onKeyDown={onKeyDown}
      onBlur={() => setPointed(undefined)}
      onPointerLeave={({ pointerType }) => pointerType === 'mouse' && setPointed(undefined)}
    >
      {width > 0 && (
        <svg
          width={width}
          height={height}
          aria-hidden="true"
          onPointerMove={({ nativeEvent }) => pointAt(Math.floor((nativeEvent.offsetX - left) / slotWidth))}
          onPointerDown={({ nativeEvent }) => pointAt(Math.floor((nativeEvent.offsetX - left) / slotWidth))}
        >
          {pointed !== undefined && (
            <rect
              className="pointed"
              x={scale.x(pointed) - slotWidth / 2}
              y={MARGIN.top}
              width={Math.max(2, slotWidth)}
              height={bottom - MARGIN.top}
            />
          )}
          {ticks.map((tick) => (
            <g key={tick} transform={`translate(0 ${Math.round(scale.y(tick)) + 0.5})`}>
              <line className={tick ? 'grid' : 'axis'} x1={left} x2={right} />
              <text x={left - 8} dy="0.32em" textAnchor="end">
                {tickText(tick)}
              </text>
            </g>
          ))}
          {labelled(slots, Math.max(2, Math.floor((right - left) / LABEL_WIDTH))).map((i) => (
            <text
              key={i}
              x={Math.min(scale.x(i), width - (CHARACTER_WIDTH * slots[i]!.label.length) / 2)}
              y={height - 4}
              textAnchor="middle"
            >
              {slots[i]!.label}
            </text>
          ))}
          <Marks series={series} scale={scale} />
          {line && (
            <g transform={`translate(0 ${scale.y(line.value)})`}>
              <line className="limit" x1={left} x2={right} />
              <text x={left + 6} y={13}>
                {line.name}, {unit.format(line.value)}
              </text>
            </g>
          )}
        </svg>
      )}
      <div aria-live="polite">
        {pointed !== undefined && slots[pointed] && (
          <div
            className="readout"
            style={
              scale.x(pointed) > width / 2 ? { right: width - scale.x(pointed) + 12 } : { left: scale.x(pointed) + 12 }
            }
          >
            <strong>{slots[pointed].name}</strong>
            {series.map(({ name, color, values: { [pointed]: value = null } }) => (
              <div key={name} className="spread">
                <Key color={color}>{name}</Key>
                {value === null ? 'not measured' : unit.format(value)}
              </div>
            ))}
          </div>
        )}
      </div>
    </div>
  );
}
