// Periods that are set aside: sensors out of service, exclusions, and changes of scale.

import { get, post, setup } from "../api.js";
import { dateTime, duration, MINUTE, sentence } from "../format.js";
import { useAction, useList, useLoad } from "../hooks.js";
import {
  ConfirmButton,
  Field,
  html,
  Loaded,
  mayOperate,
  More,
  Options,
  Panel,
  Problem,
  submitted,
} from "../ui.js";

const KINDS = {
  excluded: "excluded",
  out_of_service: "out of service",
  scale_change: "changed its scale",
};
const STATES = {
  lasting: "Going on",
  ended: "Stays set aside",
  undone: "Undone",
  accepted: "Accepted",
};
const LENGTHS = [30, 60, 120, 240, 480, 1440, 4320, setup.longestOutOfServiceMin].map((minutes) => [
  minutes,
  duration(minutes * MINUTE),
]);

function PeriodForm({ title, about, verb, series, send, chosen, onChange, onCancel, children }) {
  const sending = useAction();
  const submit = submitted((values, form) =>
    sending.run(async () => {
      await send(values);
      form.reset();
      onChange();
    }),
  );
  return html`
    <${Panel} title=${title} class="narrow">
      <p class="quiet">${about}</p>
      <form class="fields" onSubmit=${submit}>
        <${Field} label="Sensor">
          <select name="series" required>
            <option value="">Choose…</option>
            ${series.map((name) => html`<option defaultSelected=${name === chosen?.series}>${name}</option>`)}
          </select>
        <//>
        ${children}
        <${Field} label="Reason"><input name="reason" required maxlength="2000" /><//>
        <button class="primary" aria-busy=${sending.busy}>${verb}</button>
        ${onCancel && html`<button type="button" onClick=${onCancel}>Cancel</button>`}
      </form>
      <${Problem} error=${sending.error} />
    <//>`;
}

export const OutOfService = ({ site, ...shared }) => html`
  <${PeriodForm} title="Take a sensor out of service" verb="Take out of service" ...${shared}
    about="Its readings are ignored, and it raises no alert. Without the inflow meter, go by the plant's own meters."
    send=${(values) => post(`/sites/${site.site}/out-of-service`, { ...values, minutes: +values.minutes })}>
    <${Field} label="For"><select name="minutes"><${Options} choices=${LENGTHS} /></select><//>
  <//>`;

export const Exclusion = ({ site, ...shared }) => html`
  <${PeriodForm} title="Exclude a past period" verb="Exclude" ...${shared}
    about="Its readings are kept from models, scores and alerts. Retrain a model that has learnt from them."
    send=${(values) => post(`/admin/sites/${site.site}/exclusions`, { ...values, site_time: true })}>
    <${Field} label="From, site time"><input name="from" type="datetime-local" defaultValue=${shared.chosen?.from} required /><//>
    <${Field} label="To, site time"><input name="to" type="datetime-local" defaultValue=${shared.chosen?.to} required /><//>
  <//>`;

/** What this token may do with a period, as pairs of label and route. */
function actions({ id, kind, state }, me) {
  const undo = ["Undo", `/periods/${id}/undo`];
  const allowed = kind === "out_of_service" ? mayOperate(me) : me.role === "engineer";
  if (!allowed || state === "undone") return [];
  if (kind === "out_of_service" && state === "lasting") {
    return [["Back in service", `/periods/${id}/end`], undo];
  }
  if (kind !== "scale_change" || state === "accepted") return [undo];
  return [
    ["Accept the new scale", `/admin/periods/${id}/accept`],
    ["Exclude, as mended", `/admin/periods/${id}/exclude`],
  ];
}

function Period({ period, me, site, onChange }) {
  const acting = useAction();
  const { series, kind, state, since, until, undone_at: undoneAt } = period;
  const act = (route) => acting.run(() => post(route).then(onChange));
  const button = ([label, route]) =>
    html`<${ConfirmButton} key=${route} label=${label} onConfirm=${() => act(route)} />`;
  return html`
    <li class="alert period ${state}">
      <h3>${series} ${KINDS[kind]}<span class="state">${STATES[state]}</span></h3>
      <p>From ${dateTime(since, site)}${until && ` to ${dateTime(until, site)}`}</p>
      <blockquote>${sentence(period.reason)}</blockquote>
      <small>
        Period ${period.id}, by ${period.created_by}
        ${undoneAt && ` · ${state} by ${period.undone_by}, ${dateTime(undoneAt, site)}`}
      </small>
      <div class="row">${actions(period, me).map(button)}</div>
      <${Problem} error=${acting.error} />
    </li>`;
}

export function Maintenance({ me, site }) {
  const list = useList(`/sites/${site.site}/periods`, [], 20);
  const status = useLoad(() => get(`/sites/${site.site}/status`));
  const series = status.data?.feeds.map((feed) => feed.series) ?? [];
  const shared = { site, onChange: list.reload };
  const entry = (period) =>
    html`<${Period} key=${period.id} period=${period} me=${me} ...${shared} />`;
  const show = ({ items }) =>
    items.length
      ? html`<ul class="alerts">${items.map(entry)}</ul>`
      : html`<p class="quiet">No period has been set aside.</p>`;
  return html`
    <div class="stack">
      <${Problem} error=${status.error} />
      ${mayOperate(me) && html`<${OutOfService} series=${series} ...${shared} />`}
      ${me.role === "engineer" && html`<${Exclusion} series=${series} ...${shared} />`}
      <${Panel} title="Periods set aside" class="narrow">
        <${Loaded} from=${list}>${show}<//>
        <${More} list=${list} />
      <//>
    </div>`;
}
