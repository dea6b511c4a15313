// One series' curve over time, under its name and newest value.

import { clock, fixed, flow, NONE, plain, seconds } from "../format.js";
import { useMemo, useRef } from "../hooks.js";
import { html } from "../ui.js";
import { Plot, readingsLine } from "./plot.js";
import { dragging, timeAxis, timeScale } from "./time-axis.js";

const TEXTS = {
  upstream: flow,
  level: (value) => `${fixed(value, 2)} m`,
  rain: (value) => `${fixed(value, 1)} mm`,
  temperature: (value) => `${fixed(value, 1)} °C`,
};

/** So that a trace of rain does not fill the chart. */
const LEAST_RAIN_MM = 0.5;

/** To round numbers, and from zero unless the values lie far from it. */
function rounded(least, most) {
  const unit = 10 ** Math.floor(Math.log10(most - least || 1)) / 2;
  const low = least >= 0 && least <= most / 2 ? 0 : Math.floor(least / unit) * unit;
  return [low, Math.max(Math.ceil(most / unit) * unit, low + unit)];
}

export const hasCurve = ({ role }) => role in TEXTS;

/** `padRight`, in em, lines it up with a flow chart above it. */
export function SeriesChart({ site, feed: { series, role }, steps, from, to, onDrag, padRight = 1.5 }) {
  const view = Object.assign(useRef({}).current, { site, from, to, onDrag });
  const { values } = steps.series[series];
  const factor = role === "upstream" ? site.flow_factor : 1;
  const data = useMemo(
    () => [steps.times.map(seconds), values.map((value) => value && value / factor)],
    [steps, from],
  );
  function options(theme) {
    const { drag, setSelect } = dragging(view);
    const numbers = (_, ticks) => ticks.map(plain);
    const ends = (_, __, least, most) => [least, most];
    const range = (_, least, most) => rounded(least, role === "rain" ? Math.max(most, LEAST_RAIN_MM) : most);
    return {
      padding: [theme.size / 2, padRight * theme.size, 0, 0],
      cursor: { x: Boolean(onDrag), y: false, drag, points: { show: false } },
      scales: { x: timeScale(view), y: { range } },
      axes: [
        timeAxis(view, theme),
        { ...theme.axis, size: 3.7 * theme.size, splits: ends, values: numbers },
      ],
      series: [{}, readingsLine(theme)],
      hooks: { setSelect: [setSelect] },
    };
  }
  const newest = values.findLastIndex((value) => value != null);
  return html`
    <figure class="series-chart">
      <figcaption>
        ${series} <b>${newest < 0 ? NONE : TEXTS[role](values[newest], site)}</b>${" "}
        <small>${newest < 0 ? "no good reading" : `at ${clock(steps.times[newest], site)}`}</small>
      </figcaption>
      <${Plot} label="The curve of ${series}" options=${options} data=${data} />
    </figure>`;
}
