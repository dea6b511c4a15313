// Sign in, then show the view that the address names.

import { get, session } from "./api.js";
import { useEffect, useLoad, useState } from "./hooks.js";
import { Shell } from "./shell.js";
import { html, Loaded } from "./ui.js";
import { render } from "./vendor/preact/preact.module.js";
import { SignIn, TOKEN_SHAPE } from "./views/sign-in.js";

const INGEST_ONLY =
  "this is an ingest token, which can send readings but not see them. " +
  "Ask an engineer for a reader or operator token";

/** The address's parts. A token in it is taken, and wiped from the bar and the history. */
function readAddress() {
  const [, token] = location.hash.match(/^#token=(.*)/) ?? [];
  if (token !== undefined) {
    history.replaceState(null, "", location.pathname);
    if (TOKEN_SHAPE.test(token)) session.begin(token, false);
  }
  return location.hash.split("/").slice(1);
}

function SignedIn({ route, signOut }) {
  const me = useLoad(async () => {
    const identity = await get("/me");
    if (identity.role !== "ingest") return identity;
    signOut(new Error(INGEST_ONLY));
    return null;
  });
  if (me.data) return html`<${Shell} me=${me.data} route=${route} signOut=${signOut} />`;
  return html`
    <main class="sign-in">
      <${Loaded} from=${me} />
      ${me.error && html`<button onClick=${() => signOut(null)}>Use another token</button>`}
    </main>`;
}

function Page() {
  const [route, setRoute] = useState(readAddress);
  const [{ refusal }, setOutcome] = useState({ refusal: null });

  function signIn(token, remember) {
    session.begin(token, remember);
    setOutcome({ refusal: null });
  }

  function signOut(reason) {
    session.end();
    document.title = "Signed out · inflowcast";
    setOutcome({ refusal: reason });
  }

  session.onRefused = signOut;
  useEffect(() => addEventListener("hashchange", () => setRoute(readAddress())), []);
  return session.token
    ? html`<${SignedIn} key=${session.token} route=${route} signOut=${signOut} />`
    : html`<${SignIn} refusal=${refusal} signIn=${signIn} />`;
}

render(html`<${Page} />`, document.getElementById("page"));
