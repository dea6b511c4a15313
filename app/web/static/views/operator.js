// The operator's view of one site.

import { get, getLive } from "../api.js";
import { FlowChart } from "../charts/flow.js";
import { SeriesChart } from "../charts/series.js";
import {
  ago,
  chance,
  clock,
  fixed,
  flowNumber,
  HOUR,
  iso,
  modelName,
  seconds,
  unit,
  when,
  words,
} from "../format.js";
import { LIVE_MS, useLoad, useState } from "../hooks.js";
import { Facts, html, Loaded, Marked, mayOperate, Options, Panel, Table } from "../ui.js";
import { Advice, adviceOf, Figures } from "./advice.js";
import { CurrentAlerts } from "./alerts.js";
import { OutOfService } from "./maintenance.js";
import { Plant } from "./plant.js";
import { Radar } from "./radar.js";
import { SimilarStorms } from "./similar.js";

const PAST_HOURS = [3, 6, 12, 24, 48];
const [NEAR, NEAR_STEPS] = [4 * HOUR, 12];
const CHART_MS = 30_000;
export const FEED_STATES = {
  good: "Good",
  flatline: "Stuck at one value",
  out_of_range: "Impossible values",
  bad_at_source: "Marked bad",
  silent: "Silent",
  never: "No reading yet",
  late: "Comes late",
  clock: "Wrong clock",
  blocked: "Misses rain",
  spike: "Lone spike",
  scale_change: "Scale changed",
  out_of_service: "Out of service",
};

async function loadState(path) {
  const [status, active, recent] = await Promise.all([
    getLive(`${path}/status`),
    getLive(`${path}/alerts`, { active: true }),
    getLive(`${path}/alerts`, { limit: 20 }),
  ]);
  const byId = new Map([...active.items, ...recent.items].map((alert) => [alert.id, alert]));
  return { status, alerts: [...byId.values()].sort((a, b) => b.id - a.id) };
}

async function loadChart(path, end, hours, issuedAt) {
  const [steps, forecasts] = await Promise.all([
    get(`${path}/steps`, { from: iso(end - (hours + 1) * HOUR), to: iso(end) }),
    get(`${path}/forecasts`, { to: issuedAt, limit: 1 }),
  ]);
  return { steps, forecast: forecasts.items[0] };
}

export function Operator({ me, site, outage }) {
  const state = useLoad(() => loadState(`/sites/${site.site}`), [site.issued_at], LIVE_MS);
  if (!state.data) return html`<${Loaded} from=${state} />`;
  const { status, alerts } = state.data;
  return html`
    <${SiteNow} me=${me} site=${status} alerts=${alerts} outage=${outage ?? state.error}
      onChange=${state.reload} />`;
}

function SiteNow({ me, site, alerts, outage, onChange }) {
  const [hours, setHours] = useState(innerWidth < 700 ? 3 : 6);
  const now = seconds(site.now);
  const end = seconds(site.last_step_end);
  const load = () => loadChart(`/sites/${site.site}`, end, hours, site.issued_at);
  const chart = useLoad(load, [site.issued_at, end, hours], CHART_MS);
  // A forecast that no longer holds is not drawn at all, lest it be read.
  const forecast = site.valid && !outage && !chart.error ? chart.data?.forecast : null;
  const stamp = outage || chart.error ? "Not updating" : !site.valid && "No valid forecast";
  const advice = adviceOf(site, outage);
  const ahead = Math.min(site.horizon_s, Math.max(NEAR, NEAR_STEPS * site.step_s));
  const upstream = site.feeds.filter(({ role }) => role === "upstream" || role === "level");
  const from = now - hours * HOUR;
  const fan = (steps, until, marksFrom) => html`
    <${FlowChart} live site=${site} feeds=${site.feeds} steps=${steps} forecast=${forecast}
      figures=${advice.figures} from=${from} to=${until} marksFrom=${marksFrom}
      marker=${{ time: now, label: outage ? "Last heard" : "Now" }} />`;
  const curve = (feed) => html`
    <${SeriesChart} key=${feed.series} site=${site} feed=${feed} steps=${chart.data.steps} from=${from} to=${now} />`;

  const past = html`
    <select aria-label="Hours of the past" value=${hours} onChange=${(e) => setHours(+e.target.value)}>
      <${Options} choices=${PAST_HOURS.map((each) => [each, `Past ${each} h`])} />
    </select>`;
  const draw = ({ steps }) => html`
    <div class="stamped">
      ${fan(steps, now + ahead)}
      ${stamp && html`<p class="stamp">${stamp}</p>`}
    </div>
    ${forecast && html`<${ForecastTable} site=${site} forecast=${forecast} />`}`;
  return html`
    <div class="operator ${outage ? "frozen" : ""}">
      <${Advice} ...${advice} />
      <${Figures} figures=${advice.figures} />
      <div class="side">
        <${Plant} me=${me} site=${site} outage=${outage} onChange=${onChange} />
        <${CurrentAlerts} me=${me} site=${{ ...site, headline: advice.headline }} alerts=${alerts}
          outage=${outage} onChange=${onChange}>
          ${forecast?.overflow && html`<${Basin} overflow=${forecast.overflow} />`}
          <${Feeds} me=${me} site=${site} model=${forecast?.model} outage=${outage} onChange=${onChange} />
        <//>
      </div>
      <${Panel} title="Inflow" class="chart" tools=${past}>
        <${Loaded} from=${outage ? { data: chart.data } : chart}>${draw}<//>
      <//>
      <div class="context">
        <${Radar} site=${site} />
        ${upstream.length > 0 && chart.data && html`<${Panel} title="Upstream" class="upstream">${upstream.map(curve)}<//>`}
        ${!outage && html`<${SimilarStorms} site=${site} />`}
      </div>
      ${
        forecast &&
        site.horizon_s > ahead &&
        html`
        <${Panel} title="The next ${fixed(site.horizon_s / HOUR)} hours" class="outlook">
          ${fan(chart.data.steps, now + site.horizon_s, now + ahead + 1)}
        <//>`
      }
    </div>`;
}

function ForecastTable({ site, forecast }) {
  const at = (name) => (step) => flowNumber(step.quantiles[name], site);
  const columns = [
    ["Time", (step) => (step.lead_min > 12 * 60 ? when : clock)(step.time, site)],
    [`Forecast, ${unit(site)}`, at("q50"), "number"],
    ["90% range", (step) => `${at("q05")(step)} to ${at("q95")(step)}`, "number"],
    ["Above the threshold", (step) => chance(step.p_exceed), "number"],
    ["Volume until then, m³", (step) => fixed(step.volume_mean), "number"],
  ];
  return html`
    <details>
      <summary>The forecast as a table</summary>
      <${Table} label="Forecast" columns=${columns} rows=${forecast.steps} />
    </details>`;
}

const Basin = ({ overflow }) => html`
  <${Panel} title="Basin" class="basin">
    <${Facts} facts=${[
      ["Chance of overflow", chance(overflow.probability)],
      ["Expected overflow", `${fixed(overflow.expected_volume)} m³`],
    ]} />
  <//>`;

function Feeds({ me, site, model, outage, onChange }) {
  const [asking, setAsking] = useState(false);
  const line = (name, about, good, state, time, problem) => html`
    <li>
      <span>${name} ${about !== name && html`<small>${about}</small>`}</span>
      <${Marked} tone=${good || outage ? null : "fault"}><span>${outage ? "Unknown" : state}</span><//>
      <small>${time && (outage ? when : ago)(time, site)}</small>
      ${problem && html`<small class="whole">${problem}</small>`}
    </li>`;
  const feeds = site.feeds.map(({ series, role, state, last_reading_at: time, ...feed }) => {
    const until = feed.out_of_service_until && `Until ${when(feed.out_of_service_until, site)}`;
    return line(series, role, state === "good", FEED_STATES[state] ?? words(state), time, until);
  });
  const sources = site.sources.map(({ name, state, last_success_at: time, last_error: error }) =>
    line(name, "source", state !== "failing", words(state), time, state === "failing" && error),
  );
  const maker = model && modelName(model);
  const ask = html`<button aria-expanded=${asking} onClick=${() => setAsking(!asking)}>Out of service…</button>`;
  function done() {
    setAsking(false);
    onChange();
  }
  return html`
    <${Panel} title="Data feeds" class="feeds" tools=${mayOperate(me) && ask}>
      ${asking && html`<${OutOfService} site=${site} series=${site.feeds.map((feed) => feed.series)} onChange=${done} />`}
      <ul>
        ${feeds}${sources}
        ${line("forecast", maker, site.valid, site.valid ? "Valid" : "Not valid", site.issued_at)}
      </ul>
    <//>`;
}
