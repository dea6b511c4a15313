// Any period by date: its curves, its data as CSV, and excluding what is bad in it.

import { get, getList } from "../api.js";
import { FlowChart } from "../charts/flow.js";
import { hasCurve, SeriesChart } from "../charts/series.js";
import { DAY, fromWallClock, iso, seconds, wallClock } from "../format.js";
import { useLoad, useState } from "../hooks.js";
import { CsvButton, Field, html, Loaded, Options, Panel, siteLink } from "../ui.js";
import { Exclusion } from "./maintenance.js";

const LENGTHS = [1, 3, 7, 31].map((days) => [days, days > 1 ? `${days} days` : "1 day"]);
const QUANTILES = ["q05", "q10", "q25", "q50", "q75", "q90", "q95"];
const FORECAST_COLUMNS = ["issued_at", "lead_min", "mean", ...QUANTILES, "alert"];

const later = (day, days) => iso(seconds(day) + days * DAY).slice(0, 10);

/** As rows of a hindcast file, oldest first. */
async function forecastRows(path, span) {
  const { items } = await getList(`${path}/forecasts`, { ...span, step_ends: true });
  return items.reverse().flatMap(({ issued_at, ats, steps }) =>
    steps.map((step) => ({ ...step, ...step.quantiles, issued_at, alert: Number(ats.active) })),
  );
}

export function Browse({ me, site, route: [day, days] }) {
  const status = useLoad(() => get(`/sites/${site.site}/status`));
  function show({ feeds }) {
    const newest = feeds.find((feed) => feed.role === "inflow").last_reading_at ?? site.now;
    const first = seconds(day) >= 0 ? later(day, 0) : wallClock(newest, site).slice(0, 10);
    const length = LENGTHS.find(([each]) => each === Number(days))?.[0] ?? 1;
    return html`<${Period} me=${me} site=${site} feeds=${feeds} day=${first} days=${length} />`;
  }
  return html`<${Loaded} from=${status}>${show}<//>`;
}

function Period({ me, site, feeds, day, days }) {
  const path = `/sites/${site.site}`;
  const [from, to] = [day, later(day, days)].map((each) => fromWallClock(`${each}T00:00`, site));
  const span = { from: iso(from), to: iso(to) };
  const end = Math.min(to, seconds(site.last_step_end));
  const load = async () => ({
    from,
    to,
    steps: from < end ? await get(`${path}/steps`, { ...span, to: iso(end) }) : null,
  });
  const record = useLoad(load, [from, to]);
  const [chosen, setChosen] = useState(null);

  const go = (first, length = days) => first && location.assign(siteLink(site, "browse", first, length));
  const wholeSteps = (time, round) => {
    const offset = seconds(site.last_step_end) % site.step_s;
    return wallClock(round((time - offset) / site.step_s) * site.step_s + offset, site);
  };
  const drag = ({ series }) =>
    me.role === "engineer" &&
    ((first, last) =>
      setChosen({ series, from: wholeSteps(first, Math.floor), to: wholeSteps(last, Math.ceil) }));
  function excluded() {
    setChosen(null);
    record.reload();
  }

  const inflow = feeds.find((feed) => feed.role === "inflow");
  const curves = (shown) =>
    shown.steps
      ? html`
        <${FlowChart} key=${shown.from} site=${site} feeds=${feeds} ...${shown} onDrag=${drag(inflow) || null} />
        ${feeds.filter(hasCurve).map((feed) => html`
          <${SeriesChart} key=${feed.series + shown.from} site=${site} feed=${feed} ...${shown} padRight=${2.2} onDrag=${drag(feed) || null} />`)}`
      : html`<p class="quiet">This period is still to come.</p>`;
  const name = (what) => `${what}-${site.site}-${day}.csv`;
  const readings = async () => (await getList(`${path}/readings`, span)).items;
  return html`
    <div class="engineer browse">
      <${Panel} title="Browse">
        <div class="fields">
          <${Field} label="From, site time">
            <input type="date" value=${day} onChange=${(event) => go(event.target.value)} />
          <//>
          <${Field} label="Length">
            <select value=${days} onChange=${(event) => go(day, event.target.value)}><${Options} choices=${LENGTHS} /></select>
          <//>
          <button onClick=${() => go(later(day, -days))}>← Earlier</button>
          <button onClick=${() => go(later(day, days))}>Later →</button>
          <${CsvButton} label="Readings as CSV" load=${readings} fileName=${name("readings")}
            columns=${["series", "time", "value", "flag"]} />
          <${CsvButton} label="Forecasts as CSV" load=${() => forecastRows(path, span)}
            fileName=${name("forecasts")} columns=${FORECAST_COLUMNS} />
        </div>
        ${me.role === "engineer" && html`<small>Drag over a chart to exclude bad data.</small>`}
        <${Loaded} from=${record}>${curves}<//>
      <//>
      ${
        chosen &&
        html`
        <div class="chosen">
          <${Exclusion} key=${JSON.stringify(chosen)} site=${site} series=${feeds.map((feed) => feed.series)}
            chosen=${chosen} onChange=${excluded} onCancel=${() => setChosen(null)} />
        </div>`
      }
    </div>`;
}
