// Model versions: compare, activate and roll back.

import { post } from "../../api.js";
import { date, dateTime, plain, sentence, words } from "../../format.js";
import { useAction, useList, useState } from "../../hooks.js";
import { ConfirmButton, html, Loaded, More, Panel, Problem, Table } from "../../ui.js";
import { Description, isSimple } from "./description.js";
import { HEADLINE, scoreColumns, scoreName, SCORES_EXPLAINED, scoreText } from "./scores.js";
import { Training } from "./training.js";

const nameOf = (model) => `Version ${model.version} (${model.family})`;

export function Models({ site }) {
  const list = useList(`/admin/sites/${site.site}/models`, [], 20);
  const [picked, setPicked] = useState(null);
  const switching = useAction();
  const models = list.data?.items ?? [];
  const active = models.find((model) => model.active);
  const ids = picked ?? (active ? [active.id] : []);
  const shown = models.filter((model) => ids.includes(model.id));

  const toggle = (id) => setPicked(ids.includes(id) ? ids.filter((i) => i !== id) : [...ids, id]);
  const activate = (model) =>
    switching.run(async () => {
      await post(`/admin/models/${model.id}/activate`);
      await list.reload();
      return `${nameOf(model)} is active from the next cycle.`;
    });
  const choice = (model) => html`
    <label class="row">
      <input type="checkbox" aria-label="Compare version ${model.version}"
        checked=${ids.includes(model.id)} onChange=${() => toggle(model.id)} />
      ${model.version}
    </label>`;
  const use = (model) =>
    model.active
      ? html`<b class="state">Active</b>`
      : html`<${ConfirmButton} label=${model.version < active?.version ? "Roll back" : "Activate"}
          onConfirm=${() => activate(model)} />`;
  const columns = [
    ["Version", choice],
    ["Family", (model) => model.family],
    ["Use", use],
    ...scoreColumns(HEADLINE, site, (model) => model.scores),
    ["Trained", (model) => dateTime(model.created_at, site)],
  ];
  const table = () => html`
    <${Table} label="Model versions" columns=${columns} rows=${models}
      rowClass=${(model) => (model.active ? "current" : null)}
      empty="No model is trained, so the last measured flow is the forecast." />`;
  return html`
    <${Panel} title="Versions">
      <${Loaded} from=${list}>${table}<//>
      <${More} list=${list} />
      <${Problem} error=${switching.error} />
      <p role="status">${switching.result}</p>
      <small>
        ${SCORES_EXPLAINED} Each version was scored on the latest part of its own history, which
        its fit had not seen. Tick versions to compare them.
      </small>
    <//>
    <${Training} site=${site} onFinished=${list.reload} />
    ${shown.length > 1 && html`<${Comparison} site=${site} models=${shown} />`}
    ${shown.map((model) => html`<${Version} key=${model.id} site=${site} model=${model} />`)}`;
}

const span = (model, site) =>
  `${date(model.trained_from, site)} to ${date(model.trained_until, site)}`;

function Comparison({ site, models }) {
  const keysOf = (part) => [...new Set(models.flatMap((model) => Object.keys(model[part])))];
  const shared = keysOf("description").filter((key) =>
    models.every(({ description }) => key !== "verdict" && key in description && isSimple(description[key])),
  );
  const rows = [
    ["History", (model) => span(model, site)],
    ["Coming rain", (model) => model.future_rain],
    ...keysOf("scores").map((key) => [
      scoreName(key, site),
      (m) => scoreText(key, m.scores[key], site),
    ]),
    ...shared.map((key) => [words(key), (model) => plain(model.description[key])]),
  ];
  const columns = [
    ["Measure", ([name]) => name],
    ...models.map((model) => [nameOf(model), ([, value]) => value(model), "text"]),
  ];
  return html`
    <${Panel} title="Comparison"><${Table} label="Comparison" columns=${columns} rows=${rows} /><//>`;
}

function Version({ site, model }) {
  const { reason, activated, ...evidence } = model.decision;
  const verdict = activated ? "Training activated it" : "Training did not activate it";
  return html`
    <${Panel} title=${nameOf(model)}>
      <${Description} description=${model.description}>
        <p class="quiet">
          Fitted on ${span(model, site)}; cause: ${model.cause}.${" "}
          ${sentence(reason ? `${verdict}: ${reason}` : verdict)}
        </p>
      <//>
      ${
        Object.keys(evidence).length > 0 &&
        html`
        <details>
          <summary>The figures behind that decision</summary>
          <${Description} description=${evidence} />
        </details>`
      }
    <//>`;
}
