// Parts that the views share. Whatever is put into an `html` template stays text.

import { getList } from "./api.js";
import { saveCsv } from "./csv.js";
import { plain, sentence, words } from "./format.js";
import { useAction, useState } from "./hooks.js";
import htm from "./vendor/htm/htm.module.js";
import { h } from "./vendor/preact/preact.module.js";

export const html = htm.bind(h);

export const siteLink = (site, ...rest) => ["#/sites", site.site, ...rest].join("/");

export const mayOperate = (me) => me.role !== "reader";

// Each tone has a shape of its own, so that none depends on its colour.
const SHAPES = {
  alarm: "M12 1 24 22H0zM10.7 8v8h2.6V8zm0 9.5v2.6h2.6v-2.6z",
  warning: "M12 0l12 12-12 12L0 12zM10.7 6v8h2.6V6zm0 9.5v2.6h2.6v-2.6z",
  fault: "M2 2h20v20H2zM8 6.2 6.2 8l4 4-4 4L8 17.8l4-4 4 4 1.8-1.8-4-4 4-4L16 6.2l-4 4z",
  calm: "M12 1a11 11 0 100 22 11 11 0 000-22zM7 11l-1.7 1.7 5 5 8.4-8.4L17 7.6l-6.7 6.7z",
};

export const LEVEL_TONES = {
  start_ats: "alarm",
  ats_active: "warning",
  watch: "warning",
  no_forecast: "fault",
  degraded: "fault",
  normal: "calm",
};

export const Icon = ({ tone }) => html`
  <svg class="icon ${tone}" viewBox="0 0 24 24" aria-hidden="true">
    <path fill-rule="evenodd" d=${SHAPES[tone]} />
  </svg>`;

export const Marked = ({ tone, children }) =>
  tone ? html`<span class="marked"><${Icon} tone=${tone} />${children}</span>` : children;

export const Problem = ({ error }) =>
  error &&
  html`<p class="problem" role="alert"><${Icon} tone="fault" />${sentence(error.message)}</p>`;

export const Panel = ({ title, tools, children, class: kind = "" }) => html`
  <section class="panel ${kind}" aria-label=${title}>
    <header><h2>${title}</h2>${tools}</header>
    ${children}
  </section>`;

/** What `useLoad` has so far: its problem, and its data through the function `children`. */
export const Loaded = ({ from, children }) => html`
  <${Problem} error=${from.error} />
  ${from.data ? children(from.data) : !from.error && html`<p class="quiet">Loading…</p>`}`;

export const Field = ({ label, children }) =>
  html`<label class="field"><span>${label}</span>${children}</label>`;

/** `choices` are values, or pairs of value and text. */
export const Options = ({ choices }) =>
  choices
    .map((choice) => (Array.isArray(choice) ? choice : [choice, choice]))
    .map(([value, text]) => html`<option value=${value}>${text}</option>`);

/** A submit handler that is given the form's values and the form. */
export const submitted = (handle) => (event) => {
  event.preventDefault();
  const values = Object.fromEntries(new FormData(event.target));
  if (event.submitter?.name) values[event.submitter.name] = event.submitter.value;
  handle(values, event.target);
};

/** Each column is [heading, row => content, class]. */
export function Table({ label, columns, rows, empty = "None yet.", rowClass = () => null }) {
  if (!rows.length) return html`<p class="quiet">${empty}</p>`;
  const line = (row, index) => html`
    <tr key=${row.id ?? index} class=${rowClass(row)}>
      ${columns.map(([, content, kind]) => html`<td class=${kind}>${content(row)}</td>`)}
    </tr>`;
  return html`
    <div class="scroll" tabindex="0" role="group" aria-label=${label}>
      <table aria-label=${label}>
        <thead>
          <tr>${columns.map(([name, , kind]) => html`<th scope="col" class=${kind}>${name}</th>`)}</tr>
        </thead>
        <tbody>${rows.map(line)}</tbody>
      </table>
    </div>`;
}

/** A table of flat objects, whatever their keys. */
export function PlainTable({ label, rows }) {
  const columns = [...new Set(rows.flatMap(Object.keys))].map((key) => [
    words(key),
    (row) => plain(row[key]),
    rows.some((row) => typeof row[key] === "number") ? "number" : null,
  ]);
  return html`<${Table} label=${label} columns=${columns} rows=${rows} />`;
}

export const Facts = ({ facts }) => html`
  <dl class="facts">
    ${facts.map(([name, value]) => html`<div><dt>${name}</dt><dd>${value}</dd></div>`)}
  </dl>`;

export const More = ({ list }) =>
  list.data?.more && html`<button class="more" onClick=${list.showMore}>Show older</button>`;

/** Saves the whole of the paged list at `path`, or the rows that `load` gives. */
export function CsvButton({ path, load, columns, fileName, label = "Download CSV" }) {
  const saving = useAction();
  const rows = load ?? (async () => (await getList(path)).items);
  const save = () => saving.run(async () => saveCsv(await rows(), columns, fileName));
  return html`
    <button aria-busy=${saving.busy} onClick=${save}>${label}</button>
    <${Problem} error=${saving.error} />`;
}

/** Asks twice, without a dialog that would stop the page from updating. */
export function ConfirmButton({ label, onConfirm }) {
  const [asking, setAsking] = useState(false);
  function press(event) {
    if (event.detail > 1) return; // a double click is one decision
    setAsking(!asking);
    if (asking) onConfirm();
  }
  return html`
    <span class="row">
      <button class=${asking ? "primary" : ""} onClick=${press}>
        ${asking ? `Confirm: ${label.toLowerCase()}` : label}
      </button>
      ${asking && html`<button onClick=${() => setAsking(false)}>Cancel</button>`}
    </span>`;
}

/** Each link is [address, text, whether it is the current one]. */
export const Links = ({ label, links, class: kind }) => html`
  <nav class=${kind} aria-label=${label}>
    ${links.map(
      ([href, text, current]) =>
        html`<a href=${href} aria-current=${current ? "page" : null}>${text}</a>`,
    )}
  </nav>`;
