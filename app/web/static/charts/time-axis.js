// An axis of the site's time, and dragging along it.

import { clock, day, MINUTE } from "../format.js";

const TICK_MINUTES = [30, 60, 120, 180, 360, 720, 1440];
const QUARTER = 15 * MINUTE;

/** Round times of the site's day. Every zone's offset is a whole number of quarter hours. */
function timeTicks(site, from, to, most) {
  const every = TICK_MINUTES.find((minutes) => (to - from) / (minutes * MINUTE) <= most);
  const ticks = [];
  for (let time = Math.ceil(from / QUARTER) * QUARTER; time <= to; time += QUARTER) {
    const [hours, minutes] = clock(time, site).split(":").map(Number);
    if ((60 * hours + minutes) % (every ?? 1440) === 0) ticks.push(time);
  }
  return ticks.filter((_, index) => every || index % Math.ceil(ticks.length / most) === 0);
}

/** `view` holds the `site`, and is read at each drawing. */
export function timeAxis(view, { axis, size }) {
  const tick = (time) => (clock(time, view.site) === "00:00" ? day : clock)(time, view.site);
  return {
    ...axis,
    size: 2 * size,
    splits: (plot, _, from, to) => timeTicks(view.site, from, to, plot.width / (5.5 * size)),
    values: (_, times) => times.map(tick),
  };
}

export const timeScale = (view) => ({ time: false, range: () => [view.from, view.to] });

/** A drag calls `view.onDrag(from, to)`, if there is one. */
export const dragging = (view) => ({
  drag: { x: Boolean(view.onDrag), setScale: false, dist: 4 },
  setSelect: (plot) => {
    const { left, width } = plot.select;
    if (width) view.onDrag?.(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  },
});
