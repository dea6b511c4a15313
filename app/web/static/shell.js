// What surrounds every view: the menu, the site's clock, and warnings that must not be missed.

import { Announcer } from "./announcer.js";
import { getLive, setup } from "./api.js";
import { clock, date, sentence, when } from "./format.js";
import { LIVE_MS, useEffect, useLoad } from "./hooks.js";
import { html, Icon, LEVEL_TONES, Links, Loaded, siteLink } from "./ui.js";
import { useErrorBoundary } from "./vendor/preact/hooks.module.js";
import { AlertLog } from "./views/alerts.js";
import { Browse } from "./views/browse.js";
import { Engineer } from "./views/engineer/index.js";
import { History } from "./views/history.js";
import { Maintenance } from "./views/maintenance.js";
import { Network } from "./views/network.js";
import { Operator } from "./views/operator.js";
import { Overview } from "./views/overview.js";

const VIEWS = new Map([
  ["now", ["Now", Operator]],
  ["network", ["Network", Network]],
  ["alerts", ["Alerts", AlertLog]],
  ["history", ["History", History]],
  ["browse", ["Browse", Browse]],
  ["maintenance", ["Maintenance", Maintenance]],
  ["engineer", ["Engineer", Engineer]],
]);
const URGENT = ["start_ats", "no_forecast"];
const MOST_BANNERS = 3;

export function Shell({ me, route, signOut }) {
  const all = useLoad(async () => (await getLive("/sites")).items, [], LIVE_MS);
  const sites = all.data ?? [];
  const [section, named, viewName = "now", ...rest] = route;
  const name = section ? named : me.sites.length === 1 ? me.sites[0] : null;
  const site = sites.find((each) => each.site === name);
  const offered = { engineer: me.role === "engineer", network: Boolean(site?.has_network) };
  const allowed = [...VIEWS].filter(([key]) => offered[key] ?? true);
  const View = allowed.find(([key]) => key === viewName)?.[1][1];

  const subject = site ?? sites[0];
  useEffect(() => {
    const news = all.error ? "No connection" : subject && `${subject.headline} · ${subject.label}`;
    document.title = news ? `${news} · inflowcast` : "inflowcast";
  });

  function content() {
    if (!name) return html`<${Overview} sites=${sites} outage=${all.error} />`;
    if (!site || !View) {
      return html`<p class="panel">There is no such page, or this token may not see it.</p>`;
    }
    return html`<${View} me=${me} site=${site} route=${rest} outage=${all.error} />`;
  }

  const links = site
    ? allowed.map(([key, [text]]) => [siteLink(site, key), text, key === viewName])
    : [];
  const unseen = (each) => name && !(each === site && viewName === "now");
  const urgent = all.error ? [] : sites.filter((s) => URGENT.includes(s.level) && unseen(s));
  return html`
    <header class="top">
      <h1>${site?.label ?? "inflowcast"}</h1>
      <${Links} label="Views" links=${[...links, ["#/sites", "All sites", !name]]} />
      ${site && !all.error && html`<${Clock} site=${site} />`}
      <div class="who">
        <span>${me.name} · ${me.role}</span>
        <${Announcer} sites=${sites} />
        ${!setup.openToken && html`<button onClick=${() => signOut(null)}>Sign out</button>`}
      </div>
    </header>
    <div class="banners" role="alert">
      ${all.error && html`<${Outage} error=${all.error} site=${subject} />`}
      ${urgent.slice(0, MOST_BANNERS).map((each) => html`<${UrgentBanner} key=${each.site} site=${each} />`)}
    </div>
    <main class=${all.error ? "frozen" : ""}>
      <${ErrorBoundary} key=${`${name}/${viewName}`}>
        <${Loaded} from=${{ data: all.data }}>${content}<//>
      <//>
    </main>`;
}

const Clock = ({ site }) => html`
  <time class="clock" datetime=${site.now} title=${site.timezone}>
    <b>${clock(site.now, site)}</b> <span>${date(site.now, site)}, site time</span>
  </time>`;

const Outage = ({ error, site }) => html`
  <p class="banner fault">
    <${Icon} tone="fault" />
    <span>
      <b>No connection.</b> ${sentence(error.message)}${" "}
      ${site && `Nothing here has been updated since ${when(site.now, site)}. `}Trying again…
    </span>
  </p>`;

const UrgentBanner = ({ site }) => html`
  <a class="banner ${LEVEL_TONES[site.level]}" href=${siteLink(site)}>
    <${Icon} tone=${LEVEL_TONES[site.level]} />
    <span>${site.label}: <b>${site.headline}</b></span>
  </a>`;

/** A view that breaks must say so, and not stand still looking current. */
function ErrorBoundary({ children }) {
  const [error, reset] = useErrorBoundary(console.error);
  useEffect(() => {
    if (!error) return undefined;
    const timer = setTimeout(reset, 5 * LIVE_MS);
    return () => clearTimeout(timer);
  }, [error]);
  if (!error) return children;
  return html`<${Loaded} from=${{ error: new Error(`this view failed: ${error.message}`) }} />`;
}
