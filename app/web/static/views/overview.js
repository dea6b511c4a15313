// Every site, the most urgent first, as the service orders them.

import { ago, chance, count, flow, NONE, sentence } from "../format.js";
import { Facts, html, Icon, LEVEL_TONES, Marked, siteLink } from "../ui.js";

function alertCount({ active_alerts: active, unacknowledged_alerts: unseen }) {
  if (unseen) return html`<${Marked} tone="warning">${unseen} unacknowledged<//>`;
  return active ? count(active, "active alert") : "None active";
}

function Card({ site, outage }) {
  const current = site.valid && !outage;
  const tone = outage ? "fault" : LEVEL_TONES[site.level];
  const facts = [
    ["Flow", current ? flow(site.flow, site) : NONE],
    [
      "Chance ATS is needed",
      current && site.ats.probability != null ? chance(site.ats.probability) : NONE,
    ],
    ["Alerts", outage ? NONE : alertCount(site)],
    ["Forecast made", site.issued_at && !outage ? ago(site.issued_at, site) : NONE],
  ];
  return html`
    <a class="site-card" href=${siteLink(site)}>
      <div class="advice ${outage ? "no_forecast" : site.level}">
        <${Icon} tone=${tone} />
        <div>
          <h2>${site.label}</h2>
          <p class="headline">${outage ? "Advice unknown" : site.headline}</p>
          <p>${outage ? `The last advice was “${site.headline}”.` : sentence(site.detail)}</p>
          ${current && site.reasons.map(({ message }) => html`<p class="aside">${message}</p>`)}
        </div>
      </div>
      <${Facts} facts=${facts} />
    </a>`;
}

export const Overview = ({ sites, outage }) => html`
  <ul class="sites" aria-label="Sites, the most urgent first">
    ${sites.map((site) => html`<li key=${site.site}><${Card} site=${site} outage=${outage} /></li>`)}
  </ul>`;
