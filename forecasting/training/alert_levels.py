"""Learn the alert's levels from how held-out forecasts would have warned of past events."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logit

from forecasting.arrays import Bools, Floats, Ints, Json
from forecasting.ats.chance import AlertLevels, log_odds, onset_chance
from forecasting.ats.decision import AlertState, decide
from forecasting.ats.events import exceedances, judge_alert
from forecasting.ats.rule import evidence_from_steps
from forecasting.site import Site

RAISE_LEVELS = np.round(np.arange(0.05, 0.96, 0.05), 2)
_RELEASE_SHARE = 0.5
"""Of the raise level. Learning it too, or the delay, only fitted noise."""
_PRICES = {"false_alarms": 0.4, "needless_hours": 0.06, "flaps": 0.3}
"""In events warned of in time, at a `miss_cost` of 1. With its hours a false alarm costs a half."""
_PULL_TO_PRIOR = 1.5
_EVENTS_TO_JUDGE_BY = 10
_PRIOR_PRECISION = 20.0
_SHOWN = ("in_time", "late", "missed", "false_alarms", "needless_hours", "flaps")


def learn_levels(
    times: Ints, share: Floats, flow: Floats, site: Site
) -> tuple[AlertLevels, list[Json]]:
    """The levels, and what each raise level would have given. `share` is `onset_chance`, and
    `flow` was measured, at consecutive step ends. With few events the prior levels prevail."""
    events, cost = exceedances(flow, site), site.ats.miss_cost
    prior = float(np.clip(0.5 / (0.5 + cost), RAISE_LEVELS[0], RAISE_LEVELS[-1]))
    intercept, slope = _platt(share, flow, site)
    base = AlertLevels(intercept=intercept, slope=slope)
    if not (flow > site.ats.threshold).any():  # no spike has ever given cause for doubt
        base = replace(base, surge_probability=0.0)
    evidence = evidence_from_steps(times, base.calibrated(share), flow, site)

    def judged(levels: AlertLevels) -> dict[str, float]:
        advice, _ = decide(AlertState(), levels, site.ats, times, evidence)
        return judge_alert(advice.active, events, site)

    candidates = [
        replace(base, raise_probability=p, release_probability=p * _RELEASE_SHARE)
        for p in RAISE_LEVELS.tolist()
    ]
    tables = [judged(levels) for levels in candidates]
    merit = np.array([_merit(table, cost) for table in tables])
    # One event more or less should not move the level, so merit is smoothed over its neighbours.
    nearness = np.exp(-0.5 * ((RAISE_LEVELS[:, None] - RAISE_LEVELS) / 0.1) ** 2)
    smoothed = merit @ (nearness / nearness.sum(axis=0))
    chosen = (smoothed - _PULL_TO_PRIOR * (logit(RAISE_LEVELS) - logit(prior)) ** 2).argmax()
    best = candidates[chosen]
    if len(events) >= _EVENTS_TO_JUDGE_BY:
        of_rule = _merit(judged(replace(best, by_rule=True)), cost)
        best = replace(best, by_rule=bool(merit[chosen] <= of_rule))
    tradeoff = [
        {"raise_probability": levels.raise_probability}
        | {key: round(table[key], 1) for key in _SHOWN}
        for levels, table in zip(candidates, tables, strict=True)
    ]
    return best, tradeoff


def replayed(times: Ints, share: Floats, flow: Floats, levels: AlertLevels, site: Site) -> Bools:
    """When the alert would have been active, with any levels that the settings state."""
    evidence = evidence_from_steps(times, levels.calibrated(share), flow, site)
    return decide(AlertState(), levels.overridden_by(site.ats), site.ats, times, evidence)[0].active


def _merit(table: dict[str, float], miss_cost: float) -> float:
    """Events warned of in time, less the price of the nuisance."""
    return table["in_time"] - sum(price * table[key] for key, price in _PRICES.items()) / miss_cost


def _platt(share: Floats, flow: Floats, site: Site) -> tuple[float, float]:
    """Logistic regression on the times when flow was still low, drawn towards no correction."""
    later = sliding_window_view(np.append(flow[1:], np.full(site.leads, np.nan)), site.leads)
    rows = (flow <= site.ats.threshold) & np.isfinite(later).all(axis=1) & (share > 0) & (share < 1)
    happened = onset_chance(later[rows, :, None], site)
    terms = np.column_stack([np.ones(rows.sum()), log_odds(share[rows])])

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        odds, moved = terms @ coefficients, coefficients - [0, 1]
        fit = -log_expit(np.where(happened, odds, -odds)).sum()
        slope = terms.T @ (expit(odds) - happened) + _PRIOR_PRECISION * moved
        return fit + _PRIOR_PRECISION * (moved @ moved) / 2, slope

    intercept, slope = minimize(loss, [0.0, 1.0], jac=True, bounds=[(-3, 3), (0.5, 2)]).x
    return float(intercept), float(slope)
