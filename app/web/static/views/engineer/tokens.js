// Make and revoke tokens.

import { getList, post } from "../../api.js";
import { dateTime } from "../../format.js";
import { useAction, useLoad } from "../../hooks.js";
import {
  ConfirmButton,
  Field,
  html,
  Loaded,
  Options,
  Panel,
  Problem,
  submitted,
  Table,
} from "../../ui.js";

const ROLES = ["reader", "operator", "engineer", "ingest"];

export function Tokens({ me, site }) {
  const [making, revoking] = [useAction(), useAction()];
  const list = useLoad(() => getList("/admin/tokens"), [making.result, revoking.result]);
  const make = submitted(({ name, role, only }) =>
    making.run(() => post("/admin/tokens", { name, role, sites: only ? [only] : null })),
  );
  const revoke = (token) => revoking.run(() => post(`/admin/tokens/${token.id}/revoke`));
  const state = (token) =>
    token.revoked_at
      ? `Revoked ${dateTime(token.revoked_at, site)}`
      : html`<${ConfirmButton} label="Revoke" onConfirm=${() => revoke(token)} />`;
  const columns = [
    ["Name", (token) => token.name, "name"],
    ["Role", (token) => token.role],
    ["Sites", (token) => token.sites?.join(", ") ?? "all"],
    ["Made", (token) => dateTime(token.created_at, site)],
    ["State", state],
  ];
  const show = ({ items }) => html`
    <form class="fields" onSubmit=${make}>
      <${Field} label="Name"><input name="name" required maxlength="200" /><//>
      <${Field} label="Role"><select name="role"><${Options} choices=${ROLES} /></select><//>
      <${Field} label="Sites"><select name="only"><${Options} choices=${[["", "all"], ...me.sites]} /></select><//>
      <button class="primary" aria-busy=${making.busy}>Make a token</button>
    </form>
    <${Problem} error=${making.error ?? revoking.error} />
    <p role="status">
      ${making.result && html`Copy it now, as it is shown only once: <code class="secret">${making.result.token}</code>`}
    </p>
    <${Table} label="Tokens" columns=${columns} rows=${items} />`;
  return html`<${Panel} title="Tokens"><${Loaded} from=${list}>${show}<//><//>`;
}
