// uPlot as a component that follows its box, the colour scheme and the size of the text.

import { useEffect, useRef } from "../hooks.js";
import { html } from "../ui.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";

function themeOf(element) {
  const style = getComputedStyle(element);
  const size = Math.round(parseFloat(style.fontSize));
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const font = `${size}px ${style.fontFamily}`;
  const axis = {
    font,
    labelFont: font,
    labelSize: 1.5 * size,
    stroke: colour("quiet"),
    grid: { stroke: colour("grid"), width: 1 },
    ticks: { show: false },
  };
  return { size, family: style.fontFamily, colour, axis, line: size / 7 };
}

/** `options(theme)` is asked again only when the box or the theme changes; `data` at any time. */
export function Plot({ options, data, label }) {
  const box = useRef();
  const held = useRef({}).current;
  Object.assign(held, { options, data });

  useEffect(() => {
    const element = box.current;
    function build() {
      held.plot?.destroy();
      const { clientWidth: width, clientHeight: height } = element;
      const common = { width, height, legend: { show: false } };
      held.plot = width
        ? new uPlot({ ...common, ...held.options(themeOf(element)) }, held.data, element)
        : null;
    }
    const sizes = new ResizeObserver(build);
    const scheme = matchMedia("(prefers-color-scheme: dark)");
    sizes.observe(element);
    scheme.addEventListener("change", build);
    return () => {
      sizes.disconnect();
      scheme.removeEventListener("change", build);
      held.plot?.destroy();
    };
  }, []);
  useEffect(() => void held.plot?.setData(data), [data]);
  return html`<div class="plot" ref=${box} role="img" aria-label=${label}></div>`;
}

/** A line of readings. One with no neighbour makes no line, so it gets a dot. */
export function readingsLine(theme, width = theme.line) {
  const ink = theme.colour("ink");
  function filter({ data }, series) {
    // The line passes over undefined rows, which only line it up with other series.
    const rows = [...data[0].keys()].filter((row) => data[series][row] !== undefined);
    const has = (k) => data[series][rows[k]] != null;
    return rows.filter((_, k) => has(k) && !has(k - 1) && !has(k + 1));
  }
  return { stroke: ink, width, points: { show: false, filter, size: 2.5 * width, fill: ink } };
}

/** Draws on a plot in the units of its scales, within its area and the margin above it. */
export function paint(plot, theme, draw) {
  const { ctx, bbox } = plot;
  const ratio = uPlot.pxRatio;
  const pen = {
    ctx,
    em: theme.size * ratio,
    left: bbox.left,
    right: bbox.left + bbox.width,
    top: bbox.top,
    bottom: bbox.top + bbox.height,
    x: (value) => plot.valToPos(value, "x", true),
    y: (value, scale = "y") => plot.valToPos(value, scale, true),

    box(x0, y0, x1, y1, fill) {
      ctx.fillStyle = fill;
      ctx.fillRect(x0, y0, x1 - x0, y1 - y0);
    },

    line(x0, y0, x1, y1, colour, width = 1, dash = []) {
      Object.assign(ctx, { strokeStyle: theme.colour(colour), lineWidth: width * ratio });
      ctx.setLineDash(dash.map((length) => length * ratio));
      ctx.beginPath();
      ctx.moveTo(x0, y0);
      ctx.lineTo(x1, y1);
      ctx.stroke();
      ctx.setLineDash([]);
    },

    ring(x, y, radius, colour) {
      Object.assign(ctx, { strokeStyle: theme.colour(colour), lineWidth: 2 * ratio });
      ctx.fillStyle = theme.colour("panel");
      ctx.beginPath();
      ctx.arc(x, y, radius, 0, 2 * Math.PI);
      ctx.fill();
      ctx.stroke();
    },

    width(text) {
      ctx.font = `600 ${pen.em}px ${theme.family}`;
      return ctx.measureText(text).width;
    },

    /** Left out if it is wider than `room`. */
    text(text, x, y, colour, { align = "left", room = Infinity } = {}) {
      if (pen.width(text) > room) return;
      Object.assign(ctx, { textAlign: align, textBaseline: "bottom", lineJoin: "round" });
      Object.assign(ctx, { strokeStyle: theme.colour("panel"), lineWidth: pen.em / 4 });
      ctx.strokeText(text, x, y);
      ctx.fillStyle = theme.colour(colour);
      ctx.fillText(text, x, y);
    },

    hatch(colour) {
      const side = Math.round(pen.em / 2);
      const tile = Object.assign(document.createElement("canvas"), { width: side, height: side });
      const stroke = tile.getContext("2d");
      Object.assign(stroke, { strokeStyle: theme.colour(colour), lineWidth: ratio });
      stroke.moveTo(0, side);
      stroke.lineTo(side, 0);
      stroke.stroke();
      return ctx.createPattern(tile, "repeat");
    },
  };
  ctx.save();
  ctx.beginPath();
  ctx.rect(pen.left, 0, bbox.width, pen.bottom);
  ctx.clip();
  draw(pen);
  ctx.restore();
}
