// How the issued forecasts have fared.

import { get } from "../../api.js";
import { LEAD_AXIS, LineChart } from "../../charts/lines.js";
import { capital, count, dateTime, fixed, percent, unit } from "../../format.js";
import { useLoad, useState } from "../../hooks.js";
import { Facts, html, Loaded, Options, Panel, Table } from "../../ui.js";
import { HEADLINE, scoreColumns, scoreName, SCORES_EXPLAINED, scoreText } from "./scores.js";

const DAYS = [1, 7, 30, 90, 365];
const ACCURACY = ["pi", "nse", "rmse", "mae", "crps", "coverage", "sharpness"];

export function Skill({ site }) {
  const [days, setDays] = useState(30);
  const skill = useLoad(() => get(`/sites/${site.site}/skill`, { days }), [days]);
  const scores = skill.data?.scores;
  const tools = html`
    <span class="row">
      <select aria-label="Period" value=${days} onChange=${(event) => setDays(Number(event.target.value))}>
        <${Options} choices=${DAYS.map((each) => [each, `Past ${count(each, "day")}`])} />
      </select>
      <button onClick=${skill.reload}>Refresh</button>
    </span>`;
  const headline = (key) => [scoreName(key, site), scoreText(key, scores.headline[key], site)];
  const summary = ({ forecasts, since, until }) => html`
    <p class="quiet">${count(forecasts, "forecast")} issued between ${dateTime(since, site)} and ${dateTime(until, site)}.</p>
    ${
      scores &&
      html`
      <${Facts} facts=${[...HEADLINE, "available"].map(headline)} />
      <small>${SCORES_EXPLAINED}</small>
      <${ByLead} site=${site} rows=${scores.by_lead} />
      <${Conditions} site=${site} scores=${scores} />`
    }`;
  return html`
    ${scores && html`<${Verdict} sentences=${skill.data.verdict} scores=${scores} />`}
    <${Panel} title="Live skill" tools=${tools}><${Loaded} from=${skill}>${summary}<//><//>`;
}

function ByLead({ site, rows }) {
  const of = (weather) => rows.filter((row) => row.condition === weather);
  const lines = (key, factor = 1) =>
    ["wet", "dry"].map((weather) => [
      `${capital(weather)} weather`,
      of(weather).map((row) => (row[key] == null ? null : row[key] / factor)),
    ]);
  const axis = { xAxis: LEAD_AXIS, x: of("all").map((row) => row.lead_min) };
  return html`
    <div class="charts">
      <${LineChart} title="Skill by lead" lines=${lines("pi")} covering=${[0, 1]} ...${axis} />
      <${LineChart} title="Outcomes in the 90% range" lines=${lines("coverage")} covering=${[0.5, 1]}
        yText=${percent} mark=${{ y: 0.9, label: "Aim" }} ...${axis} />
      <${LineChart} title="RMSE, ${unit(site)}" lines=${lines("rmse", site.flow_factor)} ...${axis} />
    </div>`;
}

function Conditions({ site, scores }) {
  const condition = ["Condition", (row) => capital(row.condition)];
  const lead = ["Lead, min", (row) => row.lead_min, "number"];
  const rest = [["Cases", (row) => fixed(row.cases), "number"], ...scoreColumns(ACCURACY, site)];
  return html`
    <${Table} label="Scores by condition" columns=${[condition, ...rest]} rows=${scores.by_condition} />
    <details>
      <summary>Scores by lead</summary>
      <${Table} label="Scores by lead" columns=${[condition, lead, ...rest]} rows=${scores.by_lead} />
    </details>`;
}

const counted = (heading, key) => [heading, (side) => side[key], "number"];
const SIDE_COLUMNS = [
  ["Judging", (side) => side.name],
  counted("In time", "in_time"),
  counted("Too early", "early"),
  counted("Too late", "late"),
  counted("Missed", "missed"),
  ["Median warning of all storms, min", (side) => fixed(side.median_warning_min), "number"],
  counted("False alarms", "false_alarms"),
  ["Needless hours", (side) => fixed(side.needless_hours, 1), "number"],
];

const Verdict = ({ sentences, scores: { verdict, ats_published: published } }) => html`
  <${Panel} title="Verdict">
    ${sentences.map((text) => html`<p>${text}</p>`)}
    <${Table} label="The alerts against the threshold rule" columns=${SIDE_COLUMNS} rows=${[
      { name: "The alerts", ...verdict.alert },
      { name: "The threshold rule", ...verdict.rule },
    ]} />
    <small>In time means that ATS was ready between 60 min before the onset and 15 min after it.</small>
    <h3>The mean forecast ${published.lead_min} min ahead, as in Jóhannesson et al. (2021)</h3>
    <${Facts} facts=${[
      ["Correct", published.correct],
      ["Early", published.early],
      ["Missed", published.missed],
      ["False", published.false],
      ["No forecast", published.down],
      ["Success index", fixed(published.csi, 2)],
    ]} />
  <//>`;
