// Would it have helped? Start a hindcast, and open its report.

import { get, getText, post, setup } from "../../api.js";
import { saveFile } from "../../csv.js";
import { capital, date, fromWallClock, iso } from "../../format.js";
import { LIVE_MS, useAction, useLoad } from "../../hooks.js";
import { Field, html, Options, Panel, Problem, submitted, Table } from "../../ui.js";
import { jobState } from "./training.js";

const REPORTS_KEPT = 10;
const RAIN_AHEAD = [
  ["none", "None"],
  ["stored", "Stored forecasts"],
  ["observed", "What fell: an upper bound"],
];

export function Hindcasts({ site }) {
  const path = `/admin/sites/${site.site}/hindcasts`;
  const jobs = useLoad(() => get(path, { limit: REPORTS_KEPT }), [], LIVE_MS);
  const acting = useAction();
  const midnight = (day) => iso(fromWallClock(`${day}T00:00`, site));
  const start = submitted(({ from, to, model, future_rain }) =>
    acting.run(async () => {
      await post(path, { from: midnight(from), to: midnight(to), model: model || null, future_rain });
      await jobs.reload();
    }),
  );
  const withReport = (job, use) => () =>
    acting.run(async () =>
      use(new Blob([await getText(`/admin/jobs/${job.id}/report`)], { type: "text/html" })),
    );
  const report = (job) =>
    job.state === "succeeded" &&
    html`
    <span class="row">
      <button onClick=${withReport(job, (blob) => open(URL.createObjectURL(blob), "_blank", "noopener"))}>Open report</button>
      <button onClick=${withReport(job, (blob) => saveFile(blob, `hindcast-${site.site}-${job.id}.html`))}>Save</button>
    </span>`;
  const columns = [
    ["State", jobState],
    ["Report", report],
    ["Period", (job) => `${date(job.request.start, site)} to ${date(job.until, site)}`],
    ["Family", (job) => job.result?.family ?? job.request.model ?? "default"],
    ["Verdict", (job) => job.result?.verdict.join(" ") ?? capital(job.message), "text"],
  ];
  return html`
    <${Panel} title="Hindcast">
      <form class="fields" onSubmit=${start}>
        <${Field} label="From"><input name="from" type="date" required /><//>
        <${Field} label="Up to"><input name="to" type="date" required /><//>
        <${Field} label="Family">
          <select name="model"><${Options} choices=${[["", "As in the settings"], ...setup.families]} /></select>
        <//>
        <${Field} label="Rain forecast"><select name="future_rain"><${Options} choices=${RAIN_AHEAD} /></select><//>
        <button class="primary" aria-busy=${acting.busy}>Start hindcast</button>
      </form>
      <small>It trains on what precedes the period, and then forecasts as the service would have. The live model is left alone.</small>
      <${Problem} error=${acting.error ?? jobs.error} />
      ${jobs.data && html`<${Table} label="Hindcasts" columns=${columns} rows=${jobs.data.items} />`}
    <//>`;
}
