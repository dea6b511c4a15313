// Start a training, and follow it and the scheduled ones.

import { get, post, setup } from "../../api.js";
import { capital, dateTime, percent } from "../../format.js";
import { LIVE_MS, useAction, useEffect, useLoad } from "../../hooks.js";
import { Field, html, Marked, Options, Panel, Problem, submitted, Table } from "../../ui.js";

const JOBS_SHOWN = 5;
const SEARCHES = [["", "As in the settings"], "quick", "full"];

export function jobState(job) {
  if (job.state === "running") {
    return html`<span class="row"><progress aria-label="Progress" value=${job.progress} />${percent(job.progress)}</span>`;
  }
  const failed = job.state === "failed" || job.state === "interrupted";
  return html`<${Marked} tone=${failed && "fault"}>${capital(job.state)}<//>`;
}

export function Training({ site, onFinished }) {
  const path = `/admin/sites/${site.site}`;
  const jobs = useLoad(() => get(`${path}/jobs`, { limit: JOBS_SHOWN }), [], LIVE_MS);
  const starting = useAction();
  const rows = jobs.data?.items ?? [];
  useEffect(() => void onFinished(), [rows.find((job) => job.state === "succeeded")?.id]);

  const start = submitted(({ model, search, until }) =>
    starting.run(async () => {
      await post(`${path}/train`, {
        model: model || null,
        search: search || null,
        until: until || null,
      });
      await jobs.reload();
    }),
  );
  const columns = [
    ["State", jobState],
    ["Family", (job) => job.result?.family ?? job.request.model ?? "default"],
    ["Message", (job) => capital(job.message), "text"],
    ["Cause", (job) => job.cause],
    ["Asked", (job) => dateTime(job.created_at, site)],
  ];
  return html`
    <${Panel} title="Retrain">
      <form class="fields" onSubmit=${start}>
        <${Field} label="Family">
          <select name="model"><${Options} choices=${[SEARCHES[0], ...setup.families]} /></select>
        <//>
        <${Field} label="ARIMAX search"><select name="search"><${Options} choices=${SEARCHES} /></select><//>
        <${Field} label="Data until (UTC; empty for now)"><input name="until" type="date" /><//>
        <button class="primary" aria-busy=${starting.busy}>Retrain</button>
      </form>
      <small>Forecasts go on meanwhile. The new version takes over only if it beats the active one.</small>
      <${Problem} error=${starting.error ?? jobs.error} />
      ${rows.length > 0 && html`<${Table} label="Latest trainings" columns=${columns} rows=${rows} />`}
    <//>`;
}
