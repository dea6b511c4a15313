// Measured flow and the forecast fan against the threshold, with rain hanging from the top.

import { clock, fixed, flow, HOUR, plain, unit, words } from "../format.js";
import { useMemo, useRef, useState } from "../hooks.js";
import { html } from "../ui.js";
import { flowPicture } from "./flow-data.js";
import { drawFigures, marksOf } from "./marks.js";
import { paint, Plot, readingsLine } from "./plot.js";
import { dragging, timeAxis, timeScale } from "./time-axis.js";

const RAIN_SHARE = 0.22;
const RAIN_SCALES = [5, 10, 20, 30, 50, 100, 200, 500];

function drawBehind(pen, { picture }, theme) {
  for (const { from, to } of picture.wet) {
    pen.box(pen.x(from), pen.top, pen.x(to), pen.bottom, theme.colour("wet"));
  }
  for (const { from, to } of picture.flagged) {
    pen.box(pen.x(from), pen.top, pen.x(to), pen.bottom, pen.hatch("fault"));
  }
}

function drawRain(pen, { picture }, theme) {
  for (const { time, rate, expected } of picture.rain) {
    const right = pen.x(time);
    const left = right - 0.88 * (right - pen.x(time - picture.step));
    const depth = pen.y(rate, "rain");
    if (!expected) pen.box(left, pen.top, right, depth, theme.colour("rain"));
    else {
      Object.assign(pen.ctx, { strokeStyle: theme.colour("rain"), lineWidth: pen.em / 12 });
      pen.ctx.strokeRect(left + 0.5, pen.top, right - left - 1, depth - pen.top);
    }
  }
  for (const { from, to } of picture.rainless) {
    const [left, right] = [Math.max(pen.left, pen.x(from)), pen.x(to)];
    pen.box(left, pen.top, right, pen.top + 1.5 * pen.em, pen.hatch("fault"));
    pen.text("No rain data", left + 3, pen.top + 1.3 * pen.em, "fault", { room: right - left });
  }
}

function drawMarks(pen, view, theme) {
  const { picture, site, marker, alerted } = view;
  const gap = pen.em / 3;
  for (const { from, to, label } of picture.flagged) {
    const left = Math.max(pen.left, pen.x(from));
    const room = pen.x(to) - left;
    pen.text(words(label), left + gap, pen.bottom - 2 * gap, "fault", { room });
  }
  for (const { from, to } of alerted) {
    pen.box(
      pen.x(from),
      pen.bottom - pen.em / 2,
      pen.x(to),
      pen.bottom,
      theme.colour("warning-fill"),
    );
  }
  const level = pen.y(site.threshold / site.flow_factor);
  pen.line(pen.left, level, pen.right, level, "ink", theme.line * 0.7, [8, 5]);
  const amount = pen.right - pen.left > 35 * pen.em ? ` ${flow(site.threshold, site)}` : "";
  const name = `ATS threshold${amount}`;
  pen.text(name, pen.left + gap, level - gap, "ink");
  const box = { left: pen.left, right: pen.left + gap + pen.width(name), top: level - gap - pen.em };
  drawFigures(pen, view, theme, [box]);
  if (marker) {
    const x = pen.x(marker.time);
    pen.line(x, pen.top, x, pen.bottom, "ink");
    const align =
      pen.right - x < 3 * pen.em ? "right" : x - pen.left < 3 * pen.em ? "left" : "center";
    pen.text(marker.label, x, pen.top - gap / 2, "ink", { align });
  }
}

function chartOptions(view, theme, onPoint) {
  const { size, axis, colour } = theme;
  const edge = { stroke: "transparent", width: 0, points: { show: false } };
  const layer = (draw) => (plot) => paint(plot, theme, (pen) => draw(pen, view, theme));
  const { drag, setSelect } = dragging(view);
  return {
    padding: [1.4 * size, 0, 0, 0],
    cursor: { y: false, drag, points: { show: false } },
    scales: {
      x: timeScale(view),
      y: { range: () => [0, view.highest / (1 - RAIN_SHARE - 0.02)] },
      rain: { dir: -1, range: () => [0, view.heaviest / RAIN_SHARE] },
    },
    axes: [
      timeAxis(view, theme),
      { ...axis, size: 3.7 * size, space: 3 * size, values: (_, ticks) => ticks.map(plain) },
      {
        ...axis,
        scale: "rain",
        side: 1,
        size: 2.2 * size,
        stroke: colour("rain-ink"),
        grid: { show: false },
        splits: () => [0, view.heaviest],
        values: (_, ticks) => ticks.map(plain),
      },
    ],
    series: [
      {},
      readingsLine(theme, 1.2 * theme.line),
      ...[0, 1, 2, 3].map(() => ({ ...edge })),
      {
        stroke: colour("median"),
        width: theme.line,
        dash: [size / 4, size / 5],
        points: edge.points,
      },
      { scale: "rain", ...edge },
    ],
    bands: [
      { series: [2, 3], fill: colour("band") },
      { series: [4, 5], fill: colour("band") },
    ],
    hooks: {
      drawClear: [layer(drawBehind)],
      draw: [layer(drawRain), layer(drawMarks)],
      setSelect: [setSelect],
      setCursor: [(plot) => onPoint(plot.cursor.idx)],
    },
  };
}

function readout({ data, rain }, index, site) {
  const [time, measured, high, low, , , median] = data.map((column) => column[index]);
  const text = (value) => flow(value * site.flow_factor, site);
  const bar = rain.find((each) => each.time === time);
  const parts = [
    measured != null && `measured ${text(measured)}`,
    high > low && `forecast ${text(median)} (${text(low)} to ${text(high)})`,
    bar && `rain ${fixed(bar.rate, 1)} mm/h`,
  ];
  return time ? `${clock(time, site)}: ${parts.filter(Boolean).join(", ") || "no value"}` : "";
}

/**
 * `marker` is a labelled time, `alerted` the spans with an ATS alert, and `atLeast` a flow that
 * the scale must reach, to hold it still from one forecast to the next. `figures` are the tiles', of
 * which those from `marksFrom` on are written on it.
 */
export function FlowChart(props) {
  const { site, feeds, steps, forecast, live, from, to, marker, figures, onDrag } = props;
  const marks = marksOf(figures, props.marksFrom ?? from, to);
  const written = marks.map(({ text }) => text).join(", ");
  const { alerted = [], atLeast = 0 } = props;
  const [point, setPoint] = useState(null);
  const picture = useMemo(
    () => flowPicture({ site, feeds, steps, forecast, live }),
    [steps, forecast, marker?.time, written, from],
  );
  const data = useMemo(() => [...picture.data, picture.data[0].map(() => 0)], [picture]);
  const shown = (value, index) => Number.isFinite(value) && picture.data[0][index] <= to;
  const flows = picture.data.slice(1).flatMap((column) => column.filter(shown));
  const floor = Math.max(1.1 * site.threshold, atLeast, ...marks.map((m) => 1.08 * m.flow));
  const heaviest = Math.max(0, ...picture.rain.map(({ rate }) => rate));
  const view = Object.assign(useRef({}).current, { site, picture, from, to, marker, alerted });
  Object.assign(view, { marks, onDrag });
  view.highest = flows.reduce((most, value) => Math.max(most, value), floor / site.flow_factor);
  view.heaviest = RAIN_SCALES.find((scale) => scale >= heaviest) ?? Math.ceil(heaviest);

  const keys = [
    ["measured", "Measured"],
    marks.some(({ key }) => key === "flow") && ["reading", "Newest reading"],
    forecast && ["median", "Forecast"],
    forecast && ["inner", "50% range"],
    forecast && ["outer", "90% range"],
    ["rain", "Rain"],
    picture.rain.some((bar) => bar.expected) && ["coming", "Rain forecast"],
    alerted.length && ["alerted", "ATS alert active"],
    picture.wet.length && ["wet", "Wet weather"],
    picture.flagged.length + picture.rainless.length && ["flagged", "Bad or missing data"],
  ].filter(Boolean);
  const label = `Measured and forecast flow over ${fixed((to - from) / HOUR)} hours${written && `: ${written}`}`;
  return html`
    <figure class="flow-chart">
      <div class="axis-names">
        <span>Flow, ${unit(site)}</span>
        <span class="readout">${point != null && readout(picture, point, site)}</span>
        <span>Rain, mm/h</span>
      </div>
      <${Plot} label=${label} data=${data} options=${(theme) => chartOptions(view, theme, setPoint)} />
      <figcaption class="legend">
        ${keys.map(([kind, text]) => html`<span><i class="key ${kind}"></i>${text}</span>`)}
      </figcaption>
    </figure>`;
}
