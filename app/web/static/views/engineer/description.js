// A model's description, whatever its family puts in it: a summary, values, groups and tables.

import { LEAD_AXIS, LineChart } from "../../charts/lines.js";
import { percent, plain, sentence, words } from "../../format.js";
import { Facts, html, PlainTable } from "../../ui.js";

const isGroup = (value) => value !== null && typeof value === "object" && !Array.isArray(value);
const isTable = (value) => Array.isArray(value) && value.length > 0 && value.every(isGroup);
const distinct = (rows, key) => [...new Set(rows.map((row) => row[key]))];
const tableWith = (rows, keys) =>
  isTable(rows) && rows.every((row) => keys.every((key) => key in row));

export const isSimple = (value) => !isGroup(value) && !isTable(value) && value?.length !== 0;

const TITLES = { ats_tradeoff: "ATS trade-off", weights: "Blend weights" };
const CHANCE_AXIS = {
  label: "Chance at which the alert is raised",
  values: (_, ticks) => ticks.map(percent),
};
const ERRORS = [
  ["missed", "Missed storms"],
  ["false_alarms", "False alarms"],
  ["late", "Alerts too late or too early"],
];

function weightCharts(rows) {
  if (!tableWith(rows, ["member", "lead_min", "weight"])) return [];
  const leads = distinct(rows, "lead_min").sort((a, b) => a - b);
  return distinct(rows, "weather").map((weather) => {
    const weight = (member, lead) =>
      rows.find((r) => r.weather === weather && r.member === member && r.lead_min === lead)
        ?.weight ?? 0;
    const lines = distinct(rows, "member").map((m) => [m, leads.map((lead) => weight(m, lead))]);
    return html`<${LineChart} title="Blend weights${weather ? `, ${weather} weather` : ""}"
      xAxis=${LEAD_AXIS} x=${leads} lines=${lines} covering=${[0, 1]} yText=${percent} />`;
  });
}

function tradeoffCharts(rows, chosen) {
  if (!tableWith(rows, ["raise_probability", "missed", "false_alarms"])) return [];
  const sorted = [...rows].sort((a, b) => a.raise_probability - b.raise_probability);
  const column = (key) => sorted.map((row) => row[key]);
  const lines = ERRORS.filter(([key]) => key in rows[0]).map(([key, name]) => [name, column(key)]);
  return [
    html`<${LineChart} title="Misses against false alarms" xAxis=${CHANCE_AXIS}
      x=${column("raise_probability")} lines=${lines} covering=${[0, 5]}
      mark=${chosen && { x: chosen, label: "Learnt" }} />`,
  ];
}

export function Description({ description: { summary, verdict = [], ...rest }, children }) {
  const entries = Object.entries(rest);
  const facts = entries.filter(([, v]) => isSimple(v)).map(([key, v]) => [words(key), plain(v)]);
  const charts = [
    ...weightCharts(rest.weights),
    ...tradeoffCharts(rest.ats_tradeoff, rest.raise_probability),
  ];
  const part = ([key, value]) => html`
    <details key=${key}>
      <summary>${TITLES[key] ?? words(key)}</summary>
      ${
        isTable(value)
          ? html`<${PlainTable} label=${words(key)} rows=${value} />`
          : html`<${Description} description=${value} />`
      }
    </details>`;
  return html`
    ${summary && html`<p>${sentence(plain(summary))}</p>`}
    ${verdict.length > 0 && html`<p><b>On held-out forecasts:</b> ${verdict.join(" ")}</p>`}
    ${children}
    ${facts.length > 0 && html`<${Facts} facts=${facts} />`}
    ${charts.length > 0 && html`<div class="charts">${charts}</div>`}
    ${entries.filter(([, value]) => isTable(value) || isGroup(value)).map(part)}`;
}
