// What if it rains? The live forecast is left alone.

import { get, post } from "../../api.js";
import { FlowChart } from "../../charts/flow.js";
import { chance, fixed, flow, HOUR, iso, modelName, seconds, when } from "../../format.js";
import { useAction } from "../../hooks.js";
import { Facts, Field, html, Panel, Problem, submitted } from "../../ui.js";

const PAST = 3 * HOUR;
const highest = (steps, of) => steps.reduce((best, step) => (of(step) > of(best) ? step : best));

async function ask(site, values) {
  const path = `/sites/${site.site}`;
  const rain = Object.fromEntries(Object.entries(values).map(([key, value]) => [key, Number(value)]));
  const answer = await post(`/admin${path}/what-if`, rain);
  const issued = seconds(answer.issued_at);
  const [{ feeds }, steps] = await Promise.all([
    get(`${path}/status`),
    get(`${path}/steps`, { from: iso(issued - PAST - HOUR), to: answer.issued_at }),
  ]);
  return { answer, feeds, issued, steps: { ...steps, rain_forecast: answer.rain } };
}

function Answer({ site, answer, feeds, issued, steps }) {
  const median = (step) => step.quantiles.q50;
  const [peak, dryPeak] = [answer.steps, answer.steps_if_dry].map((each) => highest(each, median));
  const crossing = answer.steps.find((step) => median(step) > site.threshold);
  const [last, dryLast] = [answer.steps.at(-1), answer.steps_if_dry.at(-1)];
  return html`
    <${Facts} facts=${[
      ["Expected peak", `${flow(median(peak), site)} at ${when(peak.time, site)}`],
      ["Peak without the rain", flow(median(dryPeak), site)],
      [`Reaches ${flow(site.threshold, site)}`, crossing ? when(crossing.time, site) : "Not expected"],
      ["Chance above it, at most", chance(Math.max(...answer.steps.map((step) => step.p_exceed)))],
      [`Extra volume by ${when(last.time, site)}`, `${fixed(Math.max(0, last.volume_mean - dryLast.volume_mean))} m³`],
    ]} />
    <${FlowChart} live site=${site} feeds=${feeds} steps=${steps} forecast=${answer}
      from=${issued - PAST} to=${seconds(last.time)} marker=${{ time: issued, label: "Now" }} />
    <small>By ${modelName(answer.model)}. The further the rain lies beyond any it has seen, the rougher the answer.</small>`;
}

export function WhatIf({ site }) {
  const asking = useAction();
  const number = (name, value, least, step = 1) =>
    html`<input name=${name} type="number" defaultValue=${value} min=${least} step=${step} required />`;
  return html`
    <${Panel} title="What if it rains?" class="what-if">
      <form class="fields" onSubmit=${submitted((values) => asking.run(() => ask(site, values)))}>
        <${Field} label="Rain, mm">${number("rain_mm", 20, 0, "any")}<//>
        <${Field} label="Over minutes">${number("minutes", 60, 1)}<//>
        <${Field} label="Starting in minutes">${number("starts_in_min", 0, 0)}<//>
        <button class="primary" aria-busy=${asking.busy}>Forecast</button>
      </form>
      <small>Nothing is stored, and no alert is raised.</small>
      <${Problem} error=${asking.error} />
      ${asking.result && html`<${Answer} site=${site} ...${asking.result} />`}
    <//>`;
}
