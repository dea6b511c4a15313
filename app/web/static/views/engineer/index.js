import { html, Links, siteLink } from "../../ui.js";
import { Hindcasts } from "./hindcasts.js";
import { Inspection } from "./inspection.js";
import { Audit, Notifications } from "./logs.js";
import { Models } from "./models.js";
import { Skill } from "./skill.js";
import { Tokens } from "./tokens.js";
import { Upload } from "./upload.js";
import { WhatIf } from "./what-if.js";

const TABS = [
  ["models", "Models", Models],
  ["skill", "Live skill", Skill],
  ["hindcast", "Hindcast", Hindcasts],
  ["what-if", "What if", WhatIf],
  ["data", "Data", Inspection],
  ["upload", "Upload", Upload],
  ["notifications", "Notifications", Notifications],
  ["audit", "Audit log", Audit],
  ["tokens", "Tokens", Tokens],
];

export function Engineer({ me, site, route: [wanted] }) {
  const [current, , View] = TABS.find(([key]) => key === wanted) ?? TABS[0];
  const links = TABS.map(([key, text]) => [siteLink(site, "engineer", key), text, key === current]);
  return html`
    <div class="engineer">
      <${Links} class="tabs" label="Engineer's tools" links=${[...links, ["docs", "API"]]} />
      <${View} me=${me} site=${site} />
    </div>`;
}
