// Numbers and times as people read them: in the site's zone and flow unit, by the service's clock.

export const MINUTE = 60;
export const HOUR = 3600;
export const DAY = 86400;
export const NONE = "–";

export const seconds = (time) => (typeof time === "string" ? Date.parse(time) / 1000 : time);
export const iso = (time) => new Date(time * 1000).toISOString();

const formats = new Map();

function inZone(time, site, parts) {
  if (time == null) return NONE;
  const options = { ...parts, timeZone: site.timezone, hourCycle: "h23" };
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.DateTimeFormat("en-GB", options));
  return formats.get(key).format(seconds(time) * 1000);
}

export const clock = (time, site) => inZone(time, site, { hour: "2-digit", minute: "2-digit" });
export const day = (time, site) => inZone(time, site, { day: "numeric", month: "short" });
export const date = (time, site) =>
  inZone(time, site, { day: "numeric", month: "short", year: "numeric" });
export const dateTime = (time, site) =>
  time == null ? NONE : `${date(time, site)} ${clock(time, site)}`;

/** What the site's clock shows, as a date and time input holds it: 2018-08-10T14:30. */
export function wallClock(time, site) {
  const parts = { year: "numeric", month: "2-digit", day: "2-digit" };
  return `${inZone(time, site, parts).split("/").reverse().join("-")}T${clock(time, site)}`;
}

export function fromWallClock(text, site) {
  const asUtc = seconds(`${text}Z`);
  const nearer = (guess) => guess + asUtc - seconds(`${wallClock(guess, site)}Z`);
  return nearer(nearer(asUtc));
}

/** The time, with the day unless it is the site's today. */
export function when(time, site) {
  const today = date(time, site) === date(site.now, site);
  return today ? clock(time, site) : `${day(time, site)} ${clock(time, site)}`;
}

export function duration(length) {
  const minutes = Math.round(length / MINUTE);
  if (minutes < 100) return `${minutes} min`;
  if (length >= 2 * DAY) return `${Math.round(length / DAY)} days`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

export function ago(time, site) {
  const age = seconds(site.now) - seconds(time);
  return age < MINUTE ? "just now" : `${duration(age)} ago`;
}

export function fixed(value, decimals = 0) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value == null ? NONE : value.toLocaleString("en-GB", digits);
}

export const unit = (site) => site.flow_unit.replace("m3", "m³");

/** Takes m³/h, as the API gives it. */
export function flowNumber(value, site) {
  if (value == null) return NONE;
  const shown = value / site.flow_factor;
  return fixed(shown, shown >= 100 || shown === 0 ? 0 : shown >= 10 ? 1 : shown >= 0.1 ? 2 : 3);
}

export const flow = (value, site) =>
  value == null ? NONE : `${flowNumber(value, site)} ${unit(site)}`;

export const percent = (share) => (share == null ? NONE : `${fixed(100 * share)}%`);

/** Rounds as the service's own sentences do, halves to even, so that the two never disagree. */
export function chance(probability) {
  const twentieths = probability * 20;
  const tie = twentieths % 1 === 0.5;
  const rounded = 5 * (tie ? 2 * Math.round(twentieths / 2) : Math.round(twentieths));
  return rounded > 95 ? "over 95%" : rounded < 5 ? "under 5%" : `${rounded}%`;
}

export const modelName = ({ family, version }) => (version ? `${family} v${version}` : family);
export const count = (number, noun) => `${fixed(number)} ${noun}${number === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const sentence = (text) => capital(text) + (/[.?!]$/.test(text) ? "" : ".");

const UNIT_SUFFIX = /_(mm_h|m3h|m3|mm|ha|min|h|days)$/;
const UNIT_NAMES = { mm_h: "mm/h", m3h: "m³/h", m3: "m³" };

/** A key as a heading: `dry_flow_m3h` gives "Dry flow (m³/h)". */
export const words = (key) =>
  capital(
    key.replace(UNIT_SUFFIX, (_, name) => ` (${UNIT_NAMES[name] ?? name})`).replaceAll("_", " "),
  );

/** Any JSON value. */
export function plain(value) {
  if (value == null) return NONE;
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number") {
    if (Math.abs(value) >= 1000) return fixed(value);
    return String(Number(value.toPrecision(4)));
  }
  if (Array.isArray(value)) return value.map(plain).join(", ");
  if (typeof value !== "object") return value;
  return Object.entries(value)
    .filter(([, inner]) => inner != null)
    .map(([key, inner]) => `${key.replaceAll("_", " ")}: ${plain(inner)}`)
    .join("; ");
}
