// The five-second answer. The service decides it and words it, and this only shows it.

import { NONE, sentence, when } from "../format.js";
import { html, Icon, LEVEL_TONES } from "../ui.js";

const FOOTINGS = { in_doubt: "Inflow in doubt", expired: "Out of date" };

/** What stands in for a site's advice while the service cannot be reached. */
function unreachable(site, outage) {
  const blank = Object.entries(site.figures).map(([key, one]) => [key, one && { name: one.name }]);
  return {
    level: "no_forecast",
    footing: "expired",
    headline: "Advice unknown",
    detail: `Go by the plant's own meters. At ${when(site.now, site)} the advice was “${site.headline}”`,
    notes: [sentence(outage.message)],
    figures: Object.fromEntries(blank),
  };
}

export const adviceOf = (site, outage) => (outage ? unreachable(site, outage) : site);

export const Footing = ({ footing }) =>
  FOOTINGS[footing] && html`<p class="footing"><${Icon} tone="fault" />${FOOTINGS[footing]}</p>`;

// Only the headline is announced: the detail changes with every cycle.
export const Advice = ({ level, footing, headline, detail, why, notes }) => html`
  <section class="advice ${level} ${footing}" aria-label="Advice">
    <${Icon} tone=${LEVEL_TONES[level]} />
    <div>
      <h2 class="headline" aria-live="assertive">${headline}</h2>
      <${Footing} footing=${footing} />
      <p class="detail">${sentence(detail)}</p>
      ${why && html`<p class="why">${sentence(why)}</p>`}
      ${notes.map((note) => html`<p class="aside">${note}</p>`)}
    </div>
  </section>`;

const Figure = ({ name, value, unit, share, note = "not known" }) => html`
  <div class="figure">
    <dt>${name}</dt>
    <dd><b>${value ?? NONE}</b> ${unit}</dd>
    <dd class="quiet">${share != null && html`<progress aria-hidden="true" value=${share} />`}${note}</dd>
  </div>`;

export const Figures = ({ figures }) => html`
  <dl class="figures">
    ${Object.values(figures).filter(Boolean).map((figure) => html`<${Figure} ...${figure} />`)}
  </dl>`;
