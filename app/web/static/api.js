// The token travels only in a header, which no other site can make a browser send.

const KEY = "inflowcast.token";
const PATIENCE_MS = 120_000;

export const setup = JSON.parse(document.getElementById("setup").textContent);

class ApiError extends Error {
  /** `status` is 0 if the service was not reached. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** A locked-down browser may refuse storage. The token then lasts until the page is left. */
export function withStorage(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

export const session = {
  token:
    setup.openToken ?? withStorage(() => sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY)),
  onRefused: () => {},

  begin(token, remember) {
    this.token = token;
    withStorage(() => {
      sessionStorage.removeItem(KEY);
      (remember ? localStorage : sessionStorage).setItem(KEY, token);
    });
  },

  end() {
    this.token = null;
    withStorage(() => [sessionStorage, localStorage].forEach((store) => store.removeItem(KEY)));
  },
};

async function request(path, query, { asText, ...options }) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const { token } = session;
  let response, body;
  try {
    response = await fetch(`api/v1${path}?${new URLSearchParams(given)}`, {
      ...options,
      cache: "no-store",
      headers: { ...options.headers, Authorization: `Bearer ${token}` },
    });
    body = await (asText && response.ok ? response.text() : response.json());
  } catch {
    const refused = response && !response.ok;
    throw new ApiError(0, `the service does not answer${refused ? ` (${response.status})` : ""}`);
  }
  if (response.ok) return body;
  const error = new ApiError(response.status, body?.detail ?? `error ${response.status}`);
  if (response.status === 401 && token === session.token) session.onRefused(error);
  throw error;
}

export function get(path, query = {}, patienceMs = PATIENCE_MS) {
  return request(path, query, { signal: AbortSignal.timeout(patienceMs) });
}

export const getText = (path) =>
  request(path, {}, { asText: true, signal: AbortSignal.timeout(PATIENCE_MS) });

/** For what an operator acts on: a slow answer counts as none. */
export const getLive = (path, query) => get(path, query, 10_000);

export function post(path, body) {
  const headers = { "Content-Type": "application/json" };
  const signal = AbortSignal.timeout(PATIENCE_MS);
  return request(path, {}, { method: "POST", headers, body: JSON.stringify(body), signal });
}

export function upload(path, query, file) {
  const headers = { "Content-Type": "application/octet-stream" };
  return request(path, query, { method: "POST", headers, body: file });
}

/** The first `most` items of a paged list, and whether it goes on. */
export async function getList(path, query = {}, most = Infinity) {
  const items = [];
  let cursor = null;
  do {
    const page = await get(path, { ...query, cursor, limit: Math.min(1000, most - items.length) });
    items.push(...page.items);
    cursor = page.next_cursor;
  } while (cursor !== null && items.length < most);
  return { items, more: cursor !== null };
}
