// The figures of the tiles, each written where it belongs on the chart.

import { seconds } from "../format.js";

const textOf = ({ value, unit }) => [value, unit].filter(Boolean).join(" ");

/** In the order in which they claim their room. */
const LABELS = {
  flow: textOf,
  peak: (figure) => `Peak ${textOf(figure)}`,
  volume: (figure) => `${textOf(figure)} to come`,
  crossing: textOf,
  end: ({ value }) => `Ends ${value.toLowerCase()}`,
  chance: ({ value }) => `Chance ${value}`,
};

/** Those whose time lies between `from` and `to`. If the peak is the flow now, one label does. */
export function marksOf(figures, from, to) {
  const marks = Object.entries(LABELS)
    .filter(([key]) => figures?.[key]?.mark)
    .map(([key, label]) => {
      const { time, since, flow } = figures[key].mark;
      return { key, flow, time: seconds(time), since: seconds(since), text: label(figures[key]) };
    })
    .filter(({ time }) => time >= from && time <= to);
  const [now, peak] = ["flow", "peak"].map((key) => marks.find((mark) => mark.key === key));
  return marks.filter((mark) => mark !== peak || now?.time !== peak.time);
}

/** `taken` are the boxes of the text that is there already. */
export function drawFigures(pen, { marks, site }, theme, taken) {
  const [gap, level] = [pen.em / 3, pen.y(site.threshold / site.flow_factor)];
  const meet = (a, b) => a.left < b.right && b.left < a.right && Math.abs(a.top - b.top) < 1.1 * pen.em;
  const isFree = (box) =>
    box.top > pen.top &&
    box.top + pen.em < pen.bottom &&
    !(box.top < level && level < box.top + pen.em) &&
    !taken.some((other) => meet(box, other));

  for (const { key, time, since, flow, text } of marks) {
    const [x, y] = [pen.x(time), Math.min(pen.y(flow / site.flow_factor), pen.bottom - gap / 2)];
    if (since) pen.line(pen.x(since), y, x, y, "ink", 2 * theme.line);
    else if (key === "flow") pen.box(x - gap, y - gap, x + gap, y + gap, theme.colour("ink"));
    else pen.ring(x, y, gap, "ink");

    const width = pen.width(text);
    const [before, over, after] = [x - width - 2 * gap, x - width / 2, x + 2 * gap];
    const lefts = since ? [pen.x(since) + gap, x - width] : key === "flow" ? [before] : [over, after];
    const rows = key === "chance" ? [0.4, -1.4, -2.6, -3.8] : [-1.4, 0.5, -2.6, 1.7, -3.8];
    const boxes = rows.flatMap((row) =>
      lefts.map((wanted) => {
        const left = Math.max(pen.left + gap, Math.min(wanted, pen.right - width - gap));
        return { left, right: left + width, top: y + row * pen.em };
      }),
    );
    const box = boxes.find(isFree) ?? boxes[0];
    taken.push(box);
    pen.text(text, box.left, box.top + pen.em, "ink");
  }
}
