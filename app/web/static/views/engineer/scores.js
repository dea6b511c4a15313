// The scores' names and formats.

import { fixed, flowNumber, percent, plain, unit, words } from "../../format.js";

const index = (value) => fixed(value, 2);

const SCORES = {
  pi_avg: ["Skill", index],
  pi: ["Skill", index],
  nse: ["Nash–Sutcliffe", index],
  qs: ["Error, any weather", flowNumber],
  qs_wet: ["Error, wet", flowNumber],
  qs_dry: ["Error, dry", flowNumber],
  cover90_wet: ["In 90% range, wet", percent],
  cover90_dry: ["In 90% range, dry", percent],
  coverage: ["In 90% range", percent],
  available: ["Forecasts made", percent],
  rmse: ["RMSE", flowNumber],
  mae: ["MAE", flowNumber],
  crps: ["CRPS", flowNumber],
  sharpness: ["Range's width", flowNumber],
};

export const HEADLINE = ["pi_avg", "qs_wet", "qs_dry", "cover90_wet", "cover90_dry"];

export const SCORES_EXPLAINED =
  "Skill is the persistence index at 30 to 90 min in wet weather: 1 is perfect, and 0 is no " +
  "better than the last reading. Error is the quantile score: lower is better.";

export function scoreName(key, site) {
  const [name, format] = SCORES[key] ?? [words(key)];
  return format === flowNumber ? `${name} (${unit(site)})` : name;
}

export const scoreText = (key, value, site) => (SCORES[key]?.[1] ?? plain)(value, site);

export const scoreColumns = (keys, site, scoresOf = (row) => row) =>
  keys.map((key) => [
    scoreName(key, site),
    (row) => scoreText(key, scoresOf(row)[key], site),
    "number",
  ]);
