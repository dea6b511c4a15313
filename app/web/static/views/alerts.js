// Alerts, with acknowledging and shelving: the current ones, and the whole log.

import { post, setup } from "../api.js";
import { capital, duration, MINUTE, when, words } from "../format.js";
import { useAction, useList, useRef, useState } from "../hooks.js";
import {
  CsvButton,
  html,
  Icon,
  Loaded,
  mayOperate,
  More,
  Options,
  Panel,
  Problem,
  siteLink,
  submitted,
} from "../ui.js";
import { AtsReports } from "./plant.js";

const KINDS = {
  ats: ["ATS", "alarm"],
  ats_mismatch: ["ATS differs from the advice", "warning"],
  overflow: ["Overflow risk", "warning"],
  flow_anomaly: ["Unexpected flow", "warning"],
  sensor: ["Sensor fault", "fault"],
  model_degraded: ["Model degraded", "fault"],
  cycle_failed: ["Forecast failed", "fault"],
};
const STATES = {
  unacknowledged: "Not acknowledged",
  acknowledged: "Acknowledged",
  shelved: "Shelved",
  returned: "Ended, not acknowledged",
  normal: "Ended",
};
const CSV_COLUMNS = [
  "id",
  "site",
  "kind",
  "subject",
  "state",
  "message",
  "raised_at",
  "released_at",
  "escalated_at",
  "acknowledged_at",
  "acknowledged_by",
  "note",
  "shelved_until",
];
const MOST_ENDED = 2;
const SHELVING_MINUTES = [30, 120, 480, 1440]
  .filter((minutes) => minutes < setup.longestShelvingMin)
  .concat(setup.longestShelvingMin);

/** Half-typed notes by alert, held above the alerts so that no change of state can lose one. */
function useDrafts() {
  const [notes, setNotes] = useState({});
  return { notes, set: (id, note) => setNotes((others) => ({ ...others, [id]: note })) };
}

function Actions({ alert, drafts, onDone }) {
  const action = useAction();
  const [shelving, setShelving] = useState(false);
  const note = drafts.notes[alert.id] ?? "";
  const send = (verb, body) =>
    action.run(async () => {
      await post(`/alerts/${alert.id}/${verb}`, { ...body, note: note.trim() || null });
      drafts.set(alert.id, "");
      setShelving(false);
      onDone();
    });
  const shelve = submitted(({ minutes }) => send("shelve", { minutes: Number(minutes) }));
  const lengths = SHELVING_MINUTES.map((minutes) => [minutes, `for ${duration(minutes * MINUTE)}`]);
  return html`
    <form class="row" onSubmit=${submitted(() => send("ack"))}>
      <input aria-label="Note" placeholder="Note (optional)" maxlength="2000" value=${note}
        onInput=${(event) => drafts.set(alert.id, event.target.value)} />
      <button class=${alert.state === "unacknowledged" ? "primary" : ""} aria-busy=${action.busy}>
        ${alert.acknowledged_at ? "Add to the audit log" : "Acknowledge"}
      </button>
      ${
        alert.state === "unacknowledged" &&
        html`
        <button type="button" aria-expanded=${shelving} onClick=${() => setShelving(!shelving)}>Shelve…</button>`
      }
      ${
        alert.state === "shelved" &&
        html`
        <button type="button" onClick=${() => send("shelve", { minutes: 0 })}>Unshelve</button>`
      }
    </form>
    ${
      shelving &&
      alert.active &&
      html`
      <form class="row" onSubmit=${shelve}>
        <select name="minutes" aria-label="How long to shelve"><${Options} choices=${lengths} /></select>
        <button>Silence reminders</button>
      </form>`
    }
    <${Problem} error=${action.error} />`;
}

/** A standing ATS alert is the advice itself, so it has no words but the headline's. */
function messageOf({ kind, active, message }, site) {
  if (!active) return `It said: “${message}”`;
  return kind === "ats" ? `${site.headline}.` : message;
}

function Alert({ alert, me, site, drafts, onChange }) {
  const item = useRef();
  const [title, tone] = KINDS[alert.kind] ?? [words(alert.kind), "warning"];
  const open = !alert.acknowledged_at || alert.state === "shelved" || drafts.notes[alert.id];
  const events = [
    ["raised", alert.raised_at],
    ["escalated", alert.escalated_at],
    [`acknowledged by ${alert.acknowledged_by} at`, alert.acknowledged_at],
    ["shelved until", alert.state === "shelved" && alert.shelved_until],
    ["ended", alert.released_at],
  ].filter(([, time]) => time);
  const since = events.map(([what, time]) => `${what} ${when(time, site)}`).join(" · ");
  function done() {
    // The form is about to go, and the keyboard's place would go with it.
    if (item.current?.contains(document.activeElement)) item.current.focus({ preventScroll: true });
    onChange();
  }
  return html`
    <li class="alert ${tone} ${alert.state}" ref=${item} tabindex="-1">
      <h3><${Icon} tone=${tone} />${title}<span class="state">${STATES[alert.state]}</span></h3>
      <p>${messageOf(alert, site)}</p>
      <small>${capital(since)}</small>
      ${alert.note && html`<blockquote>${alert.note}</blockquote>`}
      ${mayOperate(me) && open && html`<${Actions} alert=${alert} drafts=${drafts} onDone=${done} />`}
    </li>`;
}

const Alerts = ({ alerts, ...shared }) => html`
  <ul class="alerts">
    ${alerts.map((alert) => html`<${Alert} key=${alert.id} alert=${alert} ...${shared} />`)}
  </ul>`;

/** Ended ones come after the `children`, so that they push nothing live off the screen. */
export function CurrentAlerts({ alerts, outage, children, ...shared }) {
  const drafts = useDrafts();
  const ended = alerts.filter((alert) => alert.state === "returned").slice(0, MOST_ENDED);
  const isHeld = (alert) => !alert.active && (ended.includes(alert) || drafts.notes[alert.id]);
  const active = alerts.filter((a) => a.active).sort((a, b) => (b.kind === "ats") - (a.kind === "ats"));
  const log = html`<a href=${siteLink(shared.site, "alerts")}>Alert log</a>`;
  return html`
    <${Panel} title="Alerts" class=${active.length ? "" : "no-alerts"} tools=${log}>
      ${!active.length && html`<p class="quiet">${outage ? "Not known." : "No active alerts."}</p>`}
      <${Alerts} alerts=${active} drafts=${drafts} ...${shared} />
    <//>
    ${children}
    ${
      alerts.some(isHeld) &&
      html`
      <${Panel} title="Ended alerts" class="ended">
        <${Alerts} alerts=${alerts.filter(isHeld)} drafts=${drafts} ...${shared} />
      <//>`
    }`;
}

export function AlertLog({ me, site }) {
  const path = `/sites/${site.site}/alerts`;
  const [list, drafts] = [useList(path), useDrafts()];
  const csv = html`<${CsvButton} path=${path} columns=${CSV_COLUMNS} fileName="alerts-${site.site}.csv" />`;
  const show = ({ items }) =>
    items.length
      ? html`<${Alerts} alerts=${items} me=${me} site=${site} drafts=${drafts} onChange=${list.reload} />`
      : html`<p class="quiet">No alert has been raised.</p>`;
  return html`
    <div class="stack">
      <${Panel} title="Alert log" class="narrow" tools=${csv}>
        <${Loaded} from=${list}>${show}<//>
        <${More} list=${list} />
      <//>
      <${AtsReports} site=${site} />
    </div>`;
}
