// The five-second answer: whether to start ATS, when, and how sure that is.

import {
  ago,
  chance,
  clock,
  duration,
  flow,
  flowNumber,
  HOUR,
  NONE,
  seconds,
  sentence,
  unit,
  when,
} from "../format.js";
import { html, Icon, LEVEL_TONES } from "../ui.js";

const RELEASE_SHOWN_FOR = 2 * HOUR;

function releaseNote(site, alerts) {
  const released = alerts.find((alert) => alert.kind === "ats")?.released_at;
  const recent = released && seconds(site.now) - seconds(released) < RELEASE_SHOWN_FOR;
  if (!recent || !site.valid || site.ats.active) return null;
  const ended = `The ATS alert ended at ${clock(released, site)}`;
  return site.level === "watch" ? `${ended}.` : `${ended}: ATS can be released.`;
}

export function Advice({ site, alerts, outage }) {
  const level = outage ? "no_forecast" : site.level;
  const detail = outage
    ? `Go by the plant's own meters. At ${when(site.now, site)} the advice was “${site.headline}”.`
    : sentence(site.detail);
  const notes = outage
    ? [sentence(outage.message)]
    : [releaseNote(site, alerts), ...(site.valid ? site.reasons : []).map((r) => r.message)];
  // Only the headline is announced: the detail changes with every cycle.
  return html`
    <section class="advice ${level}" aria-label="Advice">
      <${Icon} tone=${LEVEL_TONES[level]} />
      <div>
        <h2 class="headline" aria-live="assertive">${outage ? "Advice unknown" : site.headline}</h2>
        <p class="detail">${detail}</p>
        ${notes.filter(Boolean).map((note) => html`<p class="aside">${note}</p>`)}
      </div>
    </section>`;
}

const Figure = ({ name, value = NONE, suffix, note = "not known", children }) => html`
  <div class="figure">
    <dt>${name}</dt>
    <dd><b>${value}</b> ${suffix}</dd>
    <dd class="quiet">${children}${note}</dd>
  </div>`;

/** The service times even a crossing that few paths make, so the time is worded by the advice. */
function crossing(site, steps) {
  const expected = seconds(site.ats.expected_at);
  const note = steps.length ? `before ${clock(steps.at(-1).time, site)}` : "";
  if (expected === seconds(site.issued_at)) return { value: "Now", note: "flow is above it" };
  if (site.level !== "watch" && !site.ats.active) return { value: "Unlikely", note };
  if (!expected) return { value: site.ats.active ? "Not expected" : "Possible", note };
  const wait = expected - seconds(site.now);
  const soon = wait > 0 ? `in ${duration(wait)}` : "about now";
  return { value: clock(expected, site), note: site.ats.active ? soon : `${soon}, if at all` };
}

export function Figures({ site, forecast, outage }) {
  const current = site.valid && !outage;
  const steps = forecast?.steps ?? [];
  const { probability, expected_peak: peak } = site.ats ?? {};
  const flowFigure = (value, note) =>
    current && value != null && { value: flowNumber(value, site), suffix: unit(site), note };
  const weather = site.wet_weather ? "wet weather" : "dry weather";
  const measured = forecast?.flow_time ? `${ago(forecast.flow_time, site)}, ${weather}` : weather;
  const highest = Math.max(0, ...steps.map((step) => step.quantiles.q95));
  const sure = current && probability != null;
  const needed = sure && {
    value: chance(probability),
    note: `ATS takes ${duration(site.activation_s)} to start`,
  };
  return html`
    <dl class="figures">
      <${Figure} name="Chance ATS is needed now" ...${needed}>
        ${sure && html`<progress aria-hidden="true" value=${probability} />`}
      <//>
      <${Figure} name="Reaches ${flow(site.threshold, site)}" ...${current && crossing(site, steps)} />
      <${Figure} name="Flow now" ...${flowFigure(site.flow, measured)} />
      <${Figure} name="Expected peak"
        ...${flowFigure(peak, highest ? `could reach ${flow(Math.max(highest, peak), site)}` : "")} />
    </dl>`;
}
