"""How the memory learns from each step, with no training.

Flow is taken as a level, plus daily and weekly patterns, plus a regression on routed rain and melt.
A Kalman filter follows the level and the regression's gains. The patterns are weighted means of
what that leaves, in which dry hours count most.
"""

import math
from typing import Any

import numpy as np

from forecasting.arrays import Floats, Ints, scalar_kernel, subroutine
from forecasting.models import rhythm
from forecasting.models.pretrained.layout import (
    CHAIN_OF_TERM,
    CHAIN_TIMES,
    DAILY_KNOTS,
    FINEST_KNOTS,
    GAUGE,
    HALF_SATURATED,
    LAGS,
    MEAN_TIMES,
    MELT,
    PEAKS,
    RAIN,
    RAIN_LAGS,
    SEWER,
    SOAKED,
    STAGE_OF_TERM,
    STAGES,
    STORM_STAGE,
    TERMS,
    TIDE_KNOTS,
    UPSTREAM,
    UPSTREAM_LAGS,
    USUAL_GAINS,
    VALUE,
    WEIGHT,
)
from forecasting.site import DAY, HOUR, TIDE

LOCAL, FLOW, GUESSED_RAIN, TEMPERATURE, FIRST_GAUGE = range(5)
"""The columns of a step. The gauges are followed by the upstream series."""
GAIN_VARIANCES = np.array([0.05] * 6 + [0.1] * 3 + [0.3, 0.6, 1, 2] + [0.03] * 5 + [0.1] * 3 + [1])
_SEWER_SIZE, _GAUGE_SIZE = SEWER.itemsize // 8, GAUGE.itemsize // 8
_MONTH, _YEAR = 30 * DAY, 365 * DAY
_MELT_PER_DEGREE_HOUR = 0.12
_MERIT_POWER = 6.0
LONGEST_AGE = 1e4


@scalar_kernel
def learn(
    states: Floats, steps: Floats, step: float, gauge_count: int, slots: Ints, kept: Floats
) -> None:
    """Move `states` through (runs, steps, columns), in place. After each step whose slot is not
    negative, they are copied to that slot of `kept`."""
    first_upstream = _SEWER_SIZE + gauge_count * _GAUGE_SIZE
    for run in range(len(states)):
        sewer = states[run, :_SEWER_SIZE].view(SEWER)[0]
        gauges = states[run, _SEWER_SIZE:first_upstream].view(GAUGE)
        upstream = states[run, first_upstream:].view(UPSTREAM)
        for t in range(steps.shape[1]):
            now = steps[run, t]
            _follow_weather(sewer["weather"], gauges, now, step)
            _follow_flow(sewer, gauges, now, step)
            for k in range(len(upstream)):
                _follow_upstream(
                    upstream[k], sewer["flow"], now[FIRST_GAUGE + gauge_count + k], step
                )
            if slots[t] >= 0:
                for k in range(states.shape[1]):
                    kept[run, slots[t], k] = states[run, k]


@subroutine
def _gain(step: float, time_constant: float) -> float:
    """About 1 - exp(-step / time_constant), at a fraction of the cost."""
    return (
        step / (time_constant + step / 2) if step < time_constant else 1 - time_constant / step / 3
    )


@subroutine
def _push(lags: Floats, newest: float) -> None:
    for k in range(len(lags) - 1, 0, -1):
        lags[k] = lags[k - 1]
    lags[0] = newest


@subroutine
def _average(mean: Floats, value: float, weight: float, memory: float) -> None:
    """A weighted mean, which forgets once its weight reaches `memory`."""
    mean[WEIGHT] = min(mean[WEIGHT] + weight, max(memory, weight))
    mean[VALUE] += (value - mean[VALUE]) * weight / (mean[WEIGHT] + 1e-12)


@subroutine
def route(chain: Floats, water: float, step: float) -> None:
    for k in range(STAGES):
        water = chain[k] + _gain(step, CHAIN_TIMES[k]) * (water - chain[k])
        chain[k] = water if water > 1e-12 else 0.0  # denormal numbers are slow


@subroutine
def _follow_weather(weather: Any, gauges: Any, now: Floats, step: float) -> None:
    warmth, hours = weather["temperature"], step / HOUR
    if math.isnan(now[TEMPERATURE]):
        weather["temperature_age"] = min(weather["temperature_age"] + hours, LONGEST_AGE)
    else:
        is_fresh = weather["temperature_age"] < 24
        warmth[0], weather["temperature_age"] = now[TEMPERATURE], 0.0
        warmth[1] += (warmth[0] - warmth[1]) * (_gain(step, 3.0 * HOUR) if is_fresh else 1.0)
        warmth[2] += (warmth[0] - warmth[2]) * (_gain(step, 1.0 * DAY) if is_fresh else 1.0)
    degrees = warmth[0] if weather["temperature_age"] < 24 else 10.0
    liquid = min(max((degrees + 0.25) / 2, 0.0), 1.0)

    total, weights = 0.0, 0.0
    for k in range(len(gauges)):
        if not math.isnan(now[FIRST_GAUGE + k]):
            total += gauges[k]["weight"] * now[FIRST_GAUGE + k]
            weights += gauges[k]["weight"]
    rate = (total / weights if weights else now[GUESSED_RAIN]) / hours
    for k in range(len(gauges)):
        own = now[FIRST_GAUGE + k] / hours
        route(gauges[k]["chain"], liquid * (rate if math.isnan(own) else own), step)

    cover = min(weather["snow"] / 15 + 0.2, 1.0)
    melt = min(weather["snow"] / hours, cover * _MELT_PER_DEGREE_HOUR * max(degrees, 0.0))
    weather["snow"] += ((1 - liquid) * rate - melt) * hours
    chains = weather["chains"]
    wetness = chains[RAIN, STAGES - 3] + chains[RAIN, STAGES - 2] + chains[MELT, STAGES - 3]
    route(chains[RAIN], liquid * rate, step)
    route(chains[SOAKED], liquid * rate * (2 * wetness / (0.4 + wetness)), step)
    route(chains[MELT], melt, step)

    _push(weather["lags"], rate)
    weather["age"] = 0.0 if weights else min(weather["age"] + 1, LONGEST_AGE)
    weather["dry_for"] = 0.0 if rate > 0.25 else min(weather["dry_for"] + hours, LONGEST_AGE)
    weather["heaviest"] = max(weather["heaviest"] * (1 - step / _YEAR), chains[RAIN, STORM_STAGE])
    if weights:
        weather["steps"] += 1
        climate, gain = weather["climate"], max(1 / weather["steps"], step / (3 * _MONTH))
        climate[0] += gain * (rate - climate[0])
        climate[1] += gain * ((rate > 0.05) - climate[1])
        climate[2] += gain * (math.sqrt(rate) - climate[2])
        climate[3] += gain * (math.sqrt(rate * weather["lags"][RAIN_LAGS // 2]) - climate[3])


@subroutine
def _pattern(knots: Floats, count: int, phase: float, doubt: float) -> float:
    """Between its `count` knots, each drawn towards 0 while its weight is small beside `doubt`."""
    position, value = phase * count, 0.0
    for side in range(2):
        knot, share = knots[(int(position) + side) % count], abs(1 - side - position % 1)
        value += share * knot[VALUE] * knot[WEIGHT] / (knot[WEIGHT] + doubt)
    return value


@subroutine
def _teach(
    knots: Floats, count: int, phase: float, value: float, weight: float, memory: float
) -> None:
    position = phase * count
    for side in range(2):
        share = abs(1 - side - position % 1)
        _average(knots[(int(position) + side) % count], value, weight * share, memory)


@subroutine
def _follow_flow(sewer: Any, gauges: Any, now: Floats, step: float) -> None:
    flow, patterns, runoff, chains = (
        sewer["flow"],
        sewer["patterns"],
        sewer["runoff"],
        sewer["weather"]["chains"],
    )
    value, is_known = now[FLOW], not math.isnan(now[FLOW])
    if is_known:
        flow["seen"] += 1
        flow["scale"] += (value - flow["scale"]) * max(1 / flow["seen"], step / _MONTH)
    if not flow["seen"]:
        return
    scale = flow["scale"] + 1e-9
    if flow["seen"] == 1 and is_known:
        runoff["gains"][TERMS] = flow["trough"] = value
        for k in range(LAGS):
            flow["lags"][k] = flow["anomalies"][k] = flow["means"][k % len(MEAN_TIMES)] = value

    per_day = DAY / step
    daily_knots, fine_knots = int(min(DAILY_KNOTS, per_day)), int(min(FINEST_KNOTS, per_day))
    of_day, of_week = now[LOCAL] / DAY % 1, (now[LOCAL] / DAY + 3) % 7 / 7
    day_type = patterns["workday_or_weekend"][int(of_week * 7 >= 5)]
    daily = _pattern(patterns["daily"], daily_knots, of_day, 0.05)
    usual = daily + _pattern(day_type, 24, of_day, 1.0)

    terms, gains, runoff["flow"] = runoff["terms"], runoff["gains"], 0.0
    for k in range(TERMS):
        water = chains[CHAIN_OF_TERM[k], STAGE_OF_TERM[k]]
        terms[k] = water / (1 + water / HALF_SATURATED)
        runoff["flow"] += (gains[k] + scale * USUAL_GAINS[k]) * terms[k]
    terms[TERMS] = 1.0
    expected, top = gains[TERMS] + usual + runoff["flow"], max(flow["peaks"][0], flow["peak_today"])
    if not is_known:
        runoff["residual"] *= 1 - _gain(step, 12.0 * HOUR)
        value = min(max(expected + runoff["residual"], 0.0), 1.2 * top)
    residual = runoff["residual"] = value - expected
    was_known = flow["age"] == 0
    flow["age"] = 0.0 if is_known else min(flow["age"] + 1, LONGEST_AGE)
    _push(flow["lags"], value)
    _push(flow["anomalies"], value - usual)
    for k in range(len(MEAN_TIMES)):
        gain = _gain(step, MEAN_TIMES[k])
        flow["means"][k] += gain * (value - flow["means"][k])
        runoff["residuals"][k] += gain * (residual - runoff["residuals"][k])
    if now[LOCAL] % DAY < step:
        _rank_day(flow)
    if not is_known:
        return

    water = chains[RAIN, 2] + chains[RAIN, 6] + chains[RAIN, 8] + chains[MELT, 6]
    dryness = 1 / (1 + (water / 0.08) * (water / 0.08))
    typical = flow["errors"][0, 0, VALUE] + 0.01 * scale
    _follow_extremes(flow, value, expected, top, step)
    if was_known:
        _follow_errors(flow, patterns["unrest"], of_day, residual, dryness, step)
    if water > 0.05 and len(gauges) > 1:
        _weigh_gauges(gauges, runoff, residual, scale, water * step / HOUR)
    if not (value > 0.9 * top and residual < 0 and top > 1.3 * scale):  # else it may be at a limit
        doubt = 1.5 * typical + 0.25 * abs(runoff["flow"]) + 0.2 * scale * math.sqrt(water)
        variance = (doubt * doubt + 0.3 * residual * residual) / (scale * scale)
        _filter(runoff, residual, variance * (1 + HOUR / step), typical / scale, step)
        runoff["experience"] += chains[RAIN, 0] * step / HOUR

    surprise = (residual - runoff["residuals"][2]) / (4 * typical)
    weight = (dryness + 0.01) / (1 + surprise * surprise * min(flow["seen"] / per_day / 3, 1.0))
    # What has lasted for hours belongs to the level, once the day's shape is roughly known.
    left = residual - 0.6 * runoff["residuals"][2] * min(flow["seen"] / per_day / 5, 1.0)
    hourly, finely = weight * step / HOUR, weight * fine_knots / per_day
    _teach(
        patterns["daily"], daily_knots, of_day, daily + left, weight * daily_knots / per_day, 20.0
    )
    _teach(day_type, 24, of_day, usual - daily + left, hourly * (flow["seen"] > per_day), 14.0)
    _teach(patterns["weekly"], 7 * 24, of_week, left, hourly, 10.0)
    _teach(patterns["lately"], fine_knots, of_day, left, finely, 6.0)
    _teach(patterns["yesterday"], fine_knots, of_day, left, finely, 1.2)
    _teach(patterns["tide"], TIDE_KNOTS, now[LOCAL] / TIDE % 1, left, hourly, 5.0)


@subroutine
def _filter(runoff: Any, residual: float, variance: float, typical: float, step: float) -> None:
    """One Kalman update, with variances as shares of the squared mean flow."""
    covariance, terms, leverage = runoff["covariance"], runoff["terms"], runoff["leverage"]
    for i in range(TERMS + 1):
        total = 0.0
        for k in range(TERMS + 1):
            total += covariance[i, k] * terms[k]
        leverage[i] = total
        variance += total * terms[i]
    for i in range(TERMS + 1):
        gain = leverage[i] / variance
        runoff["gains"][i] += gain * residual
        for k in range(TERMS + 1):
            covariance[i, k] -= gain * leverage[k]
        if i < TERMS and covariance[i, i] < GAIN_VARIANCES[i]:
            covariance[i, i] += GAIN_VARIANCES[i] * step / (4 * _YEAR)
    covariance[TERMS, TERMS] += typical * typical * step / (4 * DAY)


@subroutine
def _follow_errors(
    flow: Any, unrest: Floats, of_day: float, residual: float, dryness: float, step: float
) -> None:
    anomalies, scale = flow["anomalies"], flow["scale"] + 1e-9
    change = abs(anomalies[0] - anomalies[1])
    for k in range(3):
        gain = max(_gain(step, MEAN_TIMES[k + 1] / (1 + (k == 0))), 1 / flow["seen"])
        flow["roughness"][k] += gain * (change - flow["roughness"][k])
    for wet in range(2):
        errors, weight = flow["errors"][wet], abs(wet - dryness) * step / DAY + 1e-6
        for k, size in enumerate((abs(residual), change, abs(anomalies[0] - anomalies[6]))):
            _average(errors[k], size, weight, 6.0)
    _teach(unrest, 24, of_day, change, (dryness + 0.01) * step / HOUR, 30.0)

    limit, gain = rhythm.LARGEST_CHANGE, max(step / (3 * DAY), 1 / flow["seen"])
    newest = min(max((anomalies[0] - anomalies[1]) / (2 * scale), -limit), limit)
    for k in range(rhythm.ORDER + 1):
        earlier = min(max((anomalies[k] - anomalies[k + 1]) / (2 * scale), -limit), limit)
        flow["covariances"][k] += min(gain, 0.004) * (newest * earlier - flow["covariances"][k])


@subroutine
def _follow_extremes(flow: Any, value: float, expected: float, top: float, step: float) -> None:
    flow["peak_today"] = max(flow["peak_today"], value)
    flow["trough"] += (value - flow["trough"]) * (
        _gain(step, 1.0 * HOUR) if value < flow["trough"] else step / (10 * DAY)
    )
    is_near, near_top = value > 0.9 * min(top, max(flow["peaks"][2], 0.8 * top)), flow["near_top"]
    near_top[0] += _gain(step, 6.0 * HOUR) * (is_near - near_top[0])
    near_top[1] += max(step / (3 * _MONTH), 1 / flow["seen"]) * (is_near - near_top[1])
    if expected > value > 1.3 * flow["scale"]:
        steadiness = 1 / (1 + abs(value - flow["lags"][2]) / (0.03 * value))
        _average(flow["plateau"], value, steadiness * (expected / value - 1) * step / HOUR, 5.0)


@subroutine
def _rank_day(flow: Any) -> None:
    """Old peaks sink slowly, so that a sewer that has been rebuilt is learnt anew."""
    peaks, peak = flow["peaks"], flow["peak_today"]
    for k in range(PEAKS):
        peaks[k], peak = max(peaks[k], peak) * (1 - 1e-4), min(peaks[k], peak)
    flow["peak_today"] = 0.0


@subroutine
def _weigh_gauges(gauges: Any, runoff: Any, residual: float, scale: float, depth: float) -> None:
    """By how well the regression would have done with each alone, over the last 300 mm or so."""
    least = np.inf
    for g in range(len(gauges)):
        gauge, miss = gauges[g], residual
        for k in range(STAGES):
            own = gauge["chain"][k] / (1 + gauge["chain"][k] / HALF_SATURATED)
            miss -= (runoff["gains"][k] + scale * USUAL_GAINS[k]) * (own - runoff["terms"][k])
        gauge["error"] += min(depth / 300, 0.01) * (abs(miss) / scale - gauge["error"])
        least = min(least, gauge["error"])
    for g in range(len(gauges)):
        gauges[g]["weight"] = max(
            ((least + 0.01) / (gauges[g]["error"] + 0.01)) ** _MERIT_POWER, 1e-3
        )


@subroutine
def _follow_upstream(series: Any, flow: Any, value: float, step: float) -> None:
    lags, means = series["lags"], series["means"]
    if math.isnan(value):
        series["age"] = min(series["age"] + 1, LONGEST_AGE)
        _push(lags, lags[0])
        return
    if not series["seen"] or series["age"] > UPSTREAM_LAGS:
        for k in range(len(lags)):
            lags[k] = value
    series["seen"], series["age"] = series["seen"] + 1, 0.0
    _push(lags, value)
    for k, time_constant in enumerate((2.0 * HOUR, 2.0 * DAY, 1.0 * _MONTH)):
        means[k] += max(_gain(step, time_constant), 1 / series["seen"]) * (value - means[k])
    gain = max(step / (3 * _MONTH), 1 / series["seen"])
    series["spread"] += gain * (abs(value - means[2]) - series["spread"])
    if flow["seen"] and not flow["age"]:
        own, inflow = lags[0] - lags[1], flow["lags"][0] - flow["lags"][1]
        series["variance"] += gain * (own * own - series["variance"])
        series["persistence"] += gain * (own * (lags[1] - lags[2]) - series["persistence"])
        series["inflow_variance"] += gain * (inflow * inflow - series["inflow_variance"])
        covariances = series["covariances"]
        for k in range(UPSTREAM_LAGS):
            covariances[k] += gain * (inflow * (lags[k] - lags[k + 1]) - covariances[k])
