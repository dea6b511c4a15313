// The network of basins: how full each is, its risk of overflow, and the outflow that is advised.

import { getLive } from "../api.js";
import { chance, fixed, flow, flowNumber, NONE, percent, unit, when } from "../format.js";
import { LIVE_MS, useLoad } from "../hooks.js";
import { html, Loaded, Marked, Panel, Table } from "../ui.js";

const PLANT = "plant";
const [WIDTH, HEIGHT, COLUMN, ROW] = [140, 74, 156, 128];
const AT_RISK = 0.25;
const LONGEST_NAME = 16;

/** Each node's column and its distance from the plant. A node is centred below its feeders. */
function layOut(basins) {
  const places = new Map();
  let columns = 0;
  function place(name, depth) {
    const above = basins.filter(({ to }) => to === name).map((each) => place(each.name, depth + 1));
    const column = above.length ? (above[0] + above.at(-1)) / 2 : columns++;
    places.set(name, { column, depth });
    return column;
  }
  place(PLANT, 0);
  const deepest = Math.max(...[...places.values()].map(({ depth }) => depth));
  const at = (name) => [
    (places.get(name).column + 0.5) * COLUMN,
    4 + (deepest - places.get(name).depth) * ROW,
  ];
  return { at, width: columns * COLUMN, height: deepest * ROW + HEIGHT + 8 };
}

const risk = ({ overflow_probability: p }) => (p == null ? NONE : chance(p));
const filled = ({ filling }) => (filling == null ? "Level unknown" : `${percent(filling)} full`);

function Node({ at: [x, y], node, name, state, spill, unknown }) {
  const water = HEIGHT * Math.min(1, node.filling ?? 0);
  const kind = unknown ? "unknown" : node.overflow_probability >= AT_RISK ? "at-risk" : "";
  return html`
    <g class=${kind} transform="translate(${x} ${y})">
      <rect class="water" x=${-WIDTH / 2} y=${HEIGHT - water} width=${WIDTH} height=${water} />
      <rect class="tank" x=${-WIDTH / 2} width=${WIDTH} height=${HEIGHT} rx="3" />
      <text class="name" y="21">${name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name}</text>
      <text y="42">${state}</text>
      ${node.overflow_probability != null && html`<text class="risk" y="62">${spill} ${risk(node)}</text>`}
    </g>`;
}

function Diagram({ site, advice: { basins, plant, valid } }) {
  const { at, width, height } = layOut(basins);
  function pipe(basin) {
    const [[x, top], [toX, toY]] = [at(basin.name), at(basin.to)];
    const y = top + HEIGHT;
    return html`
      <path class="pipe" d="M${x} ${y}v7m0 19V${toY - 16}H${toX}v14m-5 -7l5 7l5 -7" />
      <text x=${x} y=${y + 22}>${valid ? flow(basin.outflow, site) : "No advice"}</text>`;
  }
  const tank = (basin) => html`
    <${Node} at=${at(basin.name)} node=${basin} name=${basin.name} state=${filled(basin)}
      spill="Overflow" unknown=${basin.filling == null} />`;
  // It shrinks to fit a phone only so far, and then scrolls.
  const size = { width: `${width / 14}rem`, maxWidth: `max(100%, ${width / 20}rem)` };
  return html`
    <div class="scroll" tabindex="0" role="group" aria-label="Diagram">
      <svg class="diagram" viewBox="0 0 ${width} ${height}" role="img" style=${{ ...size, display: "block" }}
        aria-label="The basins, which drain to the plant. The table has the same figures.">
        ${basins.map(pipe)}${basins.map(tank)}
        <${Node} at=${at(PLANT)} node=${plant} name=${plant.under_ats ? "Plant, in ATS" : "Plant"}
          state=${`Takes ${flow(plant.capacity, site)}`} spill="Bypass" />
      </svg>
    </div>`;
}

export function Network({ site, outage }) {
  const state = useLoad(() => getLive(`/sites/${site.site}/network`), [site.issued_at], LIVE_MS);
  function draw(latest) {
    const advice = { ...latest, valid: latest.valid && !outage && !state.error };
    const columns = [
      ["Basin", (basin) => basin.name],
      [`Advised, ${unit(site)}`, (b) => (advice.valid ? flowNumber(b.outflow, site) : NONE), "number"],
      [`Measured, ${unit(site)}`, (basin) => flowNumber(basin.measured_outflow, site), "number"],
      ["Filling", (basin) => percent(basin.filling), "number"],
      ["Chance of overflow", risk, "number"],
      ["Expected overflow, m³", (basin) => fixed(basin.overflow_volume), "number"],
      ["Drains to", (basin) => basin.to],
    ];
    const issued = advice.issued_at && html`<small>Issued ${when(advice.issued_at, site)}</small>`;
    return html`
      <div class="network">
        <${Panel} title="Outflow advice" tools=${issued}>
          <p><${Marked} tone=${advice.valid ? advice.fallback && "warning" : "fault"}><span>${advice.summary}</span><//></p>
          <${Diagram} site=${site} advice=${advice} />
          <p class="quiet">Risks are for the next ${fixed(site.horizon_s / 3600)} hours. Nothing is sent to the gates.</p>
        <//>
        <${Panel} title="Basins"><${Table} label="Outflows" columns=${columns} rows=${advice.basins} /><//>
      </div>`;
  }
  return html`<${Loaded} from=${state}>${draw}<//>`;
}
