// The past storms that looked most like the present, and how they ended.

import { get } from "../api.js";
import { dateTime, duration, fixed, flow, HOUR, seconds, wallClock } from "../format.js";
import { useLoad } from "../hooks.js";
import { html, Panel, siteLink } from "../ui.js";

const FOLLOWED_HOURS = 12;

function ending(storm, site) {
  const wait = seconds(storm.peak_at) - seconds(storm.time);
  const peak = wait ? `Peak ${flow(storm.peak, site)}, after ${duration(wait)}` : "Flow only fell";
  const above = storm.hours_above
    ? `${duration(storm.hours_above * HOUR)}${storm.hours_above >= FOLLOWED_HOURS ? " or more" : ""} above the threshold`
    : "stayed below the threshold";
  const more = storm.rain_after_mm >= 0.5 ? `${fixed(storm.rain_after_mm)}\u00a0mm more` : "Little more rain";
  return `${peak}; ${above}. ${more} fell.`;
}

export function SimilarStorms({ site }) {
  const { data } = useLoad(() => get(`/sites/${site.site}/storms/similar`), [site.last_step_end]);
  if (!data?.items.length) return null;
  const entry = (storm) => html`
    <li key=${storm.time}>
      <a href=${siteLink(site, "browse", wallClock(storm.time, site).slice(0, 10))}>${dateTime(storm.time, site)}</a>${" "}
      <small>${fixed(storm.rain_before_mm, 1)} mm in 3 h</small>
      <p>${ending(storm, site)}</p>
    </li>`;
  return html`<${Panel} title="Similar storms" class="similar"><ul>${data.items.map(entry)}</ul><//>`;
}
