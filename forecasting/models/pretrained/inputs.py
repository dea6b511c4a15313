"""What the network is told, from the memory and the outlook. Flows are shares of the mean flow."""

from typing import Any, NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.models import rhythm
from forecasting.models.pretrained.layout import (
    DAILY_KNOTS,
    FINEST_KNOTS,
    MELT,
    PEAKS,
    RAIN,
    SOAKED,
    TERMS,
    TIDE_KNOTS,
    UPSTREAM,
    UPSTREAM_LAGS,
    VALUE,
    WEIGHT,
)
from forecasting.models.pretrained.memory import Recollection, flow_scale
from forecasting.models.pretrained.runoff import ExpectedRunoff
from forecasting.observations.outlook import Outlook
from forecasting.site import DAY, HOUR, TIDE, Site


class Inputs(NamedTuple):
    """float32, with a row for each issue time."""

    situation: Floats
    """(issues, features)"""
    by_lead: Floats
    """(issues, leads, features)"""
    guides: Floats
    """(issues, leads, guides): changes in flow that simple methods expect, for it to weigh."""

    def rows(self, index: Any) -> "Inputs":
        return Inputs(*(part[index] for part in self))


def network_inputs(known: Recollection, outlook: Outlook, site: Site, leads: Ints) -> Inputs:
    """For these leads, in steps."""
    flow, runoff, scale = known.flow, known.runoff, flow_scale(known)[:, None]
    now = flow["lags"][:, :1]
    local = np.column_stack([outlook.local[:, 0] - site.step, outlook.local[:, leads - 1]])
    patterns, unrest, pattern_weights = _patterns(known.patterns, local, site.step)
    usual = patterns[0] + patterns[1]
    routed = ExpectedRunoff.of(known, outlook, site.step, leads)
    upstream, upstream_guide = _upstream(known.upstream, leads, site.step)
    anomalies = flow["anomalies"] / (2 * scale)
    swing = rhythm.continued(flow["covariances"], anomalies)[:, np.minimum(leads, rhythm.LEADS) - 1]
    top = np.maximum(flow["peaks"], flow["peak_today"][:, None] * (np.arange(PEAKS) == 0))
    expected = runoff["gains"][:, TERMS:] + usual[:, 1:] + routed.receding
    plateau = np.where(flow["plateau"][:, WEIGHT:] > 0, flow["plateau"][:, :1], top[:, :1])

    changing = [
        usual[:, 1:] - usual[:, :1],
        *(pattern[:, 1:] - pattern[:, :1] for pattern in patterns[1:]),
        routed.receding - runoff["flow"][:, None],
        routed.if_rain_lasts,
        routed.of_forecast,
        2 * scale * (swing - anomalies[:, :1]),
        upstream_guide,
        np.minimum(expected + routed.of_forecast, top[:, :1]) - now,
    ]
    standing = [
        -runoff["residual"][:, None],
        runoff["residuals"][:, :3] - runoff["residual"][:, None],
        flow["anomalies"][:, 1:3] - flow["anomalies"][:, :1],
        top[:, :1] - now,
        plateau - now,
    ]
    steady = np.repeat(np.hstack(standing)[:, None], len(leads), axis=1)
    guides = np.concatenate([np.stack(changing, axis=2), steady], axis=2) / scale[..., None]

    noise = flow["roughness"][:, 1:2] + 0.003 * scale
    changes = -np.diff(flow["anomalies"][:, :9], axis=1)
    sizes = np.hstack([flow["roughness"], flow["errors"][..., VALUE].reshape(len(now), -1)])
    situation = [
        _squeezed(np.hstack(standing) / scale),
        _squeezed(np.hstack([now, usual[:, :1], runoff["flow"][:, None], top[:, :1]]) / scale, 0.5),
        _squeezed((flow["lags"][:, [1, 2, 3, 4, 6, 9, 12, 18]] - now) / scale),
        _squeezed((flow["means"] - now) / scale),
        _squeezed(np.hstack([runoff["residuals"], flow["trough"][:, None] - now]) / scale),
        _squeezed(changes / noise, 1.0),
        _squeezed(
            (np.column_stack([top[:, 1:], flow["peak_today"]]) - now) / top[:, :1].clip(1e-9)
        ),
        np.log(np.hstack([sizes, unrest[:, :1]]) / scale + 0.003),
        flow["covariances"][:, 1:7] / (flow["covariances"][:, :1] + 1e-7),
        np.sqrt(np.hstack([flow["near_top"], flow["plateau"][:, WEIGHT:]])),
        np.log1p(np.minimum(flow["seen"] * site.step / DAY, 100)),
        np.log1p(np.minimum(flow["age"], 500)),
        np.log1p(np.minimum(runoff["experience"], 500)),
        _squeezed(routed.gains_by_speed / scale, 0.3),
        _squeezed(routed.flow_by_speed / scale),
        np.log(known.patterns["tide"][..., VALUE].std(axis=1, keepdims=True) / noise + 0.05),
        _squeezed(np.hstack([pattern[:, :1] for pattern in patterns[2:]]) / scale),
        _weather(known, site.step),
        upstream,
        _clock(local[:, 0]),
        np.full(len(now), np.log(site.step / HOUR)),
    ]
    per_lead = [
        np.broadcast_to(np.log([leads, leads * site.step / HOUR]).T, (*expected.shape, 2)),
        np.broadcast_to(
            np.stack([1 / leads, np.sqrt(leads * site.step / DAY)], 1), (*expected.shape, 2)
        ),
        _squeezed(guides[..., : len(changing)]),
        _squeezed((expected - now) / scale),
        _squeezed((top[:, :1] - expected) / scale),
        _squeezed(usual[:, 1:] / scale),
        _squeezed(guides[..., 0] * scale / noise, 2.0),
        _squeezed(routed.gain / scale),
        np.log(unrest[:, 1:] / scale + 0.003),
        np.log1p(pattern_weights[:, 1:]),
        _rain_forecast(outlook.rain, leads, site.step),
        _clock(local[:, 1:]),
    ]
    return Inputs(
        np.column_stack(situation).astype(np.float32),
        np.dstack(per_lead).astype(np.float32),
        guides.clip(-50, 50).astype(np.float32),
    )


def _squeezed(values: Floats, linear_to: float = 0.1) -> Floats:
    """A cloudburst must not extrapolate, nor hide the small changes of a dry night."""
    return np.arcsinh(values / linear_to)


def _clock(local: Ints) -> Floats:
    turn = local % DAY * (2 * np.pi / DAY)
    weekend = (local // DAY + 3) % 7 >= 5
    return np.stack([np.cos(turn), np.sin(turn), np.cos(2 * turn), np.sin(2 * turn), weekend], -1)


def _patterns(patterns: Any, local: Ints, step: int) -> tuple[list[Floats], Floats, Floats]:
    """At these times: each pattern of flow, the unrest, and the weights of some patterns."""
    of_day, of_week = local / DAY % 1, (local / DAY + 3) % 7 / 7
    rows, weights = np.arange(len(local))[:, None], []

    def at(knots: Floats, count: int, phase: Floats, doubt: float, first: Any = 0) -> Floats:
        position = phase * count
        below = position.astype(int) % count
        drawn_in = knots[..., VALUE] * knots[..., WEIGHT] / (knots[..., WEIGHT] + doubt)
        offsets = rows * drawn_in.shape[1] + first
        ends = [drawn_in.take(offsets + knot) for knot in (below, (below + 1) % count)]
        weights.append(knots[rows, first + below, WEIGHT])
        return np.asarray(ends[0] + (ends[1] - ends[0]) * (position % 1))

    fine, day_types = min(FINEST_KNOTS, DAY // step), patterns["workday_or_weekend"]
    flows = [
        at(patterns["daily"], min(DAILY_KNOTS, DAY // step), of_day, 0.05),
        at(day_types.reshape(len(local), -1, 2), 24, of_day, 1.0, 24 * (of_week * 7 >= 5)),
        at(patterns["weekly"], 7 * 24, of_week, 2.0),
        at(patterns["lately"], fine, of_day, 0.5),
        at(patterns["yesterday"], fine, of_day, 0.1),
        at(patterns["tide"], TIDE_KNOTS, local / TIDE % 1, 0.5),
    ]
    return flows, at(patterns["unrest"], 24, of_day, 1e-3), np.dstack(weights[:3])


def _weather(known: Recollection, step: int) -> Floats:
    weather = known.weather
    chains, climate = weather["chains"], weather["climate"]
    has_temperature = weather["temperature_age"][:, None] < 24
    degrees = weather["temperature"]
    warmth = np.hstack([np.tanh(degrees / 4), degrees[:, 2:] / 10, np.diff(degrees) / 3])
    gauges = known.gauges["chain"][..., 2]
    disagreement = gauges.std(axis=1) if gauges.shape[1] else np.zeros(len(chains))
    rates = [weather["lags"], chains[:, RAIN], chains[:, SOAKED, [6, 10]], chains[:, MELT, [0, 8]]]
    rates += [weather["heaviest"], climate[:, :2], weather["snow"] / 10, disagreement]
    return np.column_stack(
        [
            np.arcsinh(2 * np.sqrt(np.column_stack(rates).clip(0))),
            climate[:, 2:] / (np.sqrt(climate[:, :1] * climate[:, 1:2]) + 0.01),
            np.log1p(np.minimum(weather["dry_for"], 300)),
            np.log1p(np.minimum(weather["age"] * step / HOUR, 24) * 6),
            has_temperature,
            has_temperature * warmth,
        ]
    )


def _rain_forecast(depths: Floats, leads: Ints, step: int) -> Floats:
    covered = np.isfinite(depths)
    fallen = np.cumsum(np.pad(np.nan_to_num(depths).clip(0), [(0, 0), (1, 0)]), axis=1)
    after = np.minimum(leads + max(1, 2 * HOUR // step), depths.shape[1])
    now = np.zeros_like(leads)
    spans = [(now, leads), (leads - 1, leads), (leads // 2, leads), (leads, after), (now, now + 1)]
    sums = [fallen[:, last] - fallen[:, first] for first, last in spans]
    reach = covered.sum(axis=1, keepdims=True)
    is_nowcast = (reach > 0) & (reach * step <= 3 * HOUR)
    flags = [
        covered[:, leads - 1],
        np.minimum(reach / leads, 1),
        is_nowcast + now,
    ]
    return np.dstack([np.arcsinh(2 * np.sqrt(np.dstack(sums).clip(0))), *flags])


def _upstream(upstream: Any, leads: Ints, step: int) -> tuple[Floats, Floats]:
    """Of the series that best foretells the inflow: how it stands, and the change in inflow that
    its own changes so far would bring by each lead."""
    if not upstream.shape[1]:
        upstream = np.zeros((len(upstream), 1), UPSTREAM)
    variances = upstream["variance"] * upstream["inflow_variance"]
    correlations = upstream["covariances"] / (np.sqrt(variances)[..., None] + 1e-30)
    is_alive = (upstream["seen"] * step > DAY / 2) & (upstream["age"] * step <= HOUR)
    merit = is_alive * (correlations[..., 1:] ** 2).sum(axis=2)
    best = np.arange(len(upstream)), merit.argmax(axis=1)
    series, is_alive = upstream[best], is_alive[best][:, None]

    changes, variance = -np.diff(series["lags"], axis=1), series["variance"][:, None] + 1e-30
    persistence = series["persistence"][:, None] / variance
    # The covariances at lags k + 1 to k + lead bring a change of k steps ago up to that lead.
    summed = np.cumsum(series["covariances"], axis=1)
    last = np.minimum(np.arange(UPSTREAM_LAGS) + leads[:, None], UPSTREAM_LAGS - 1)
    guide = np.einsum("ilk,ik->il", summed[:, last] - summed[:, None], changes) / variance
    guide *= (1 - persistence.clip(0, 0.9)) / (1 + persistence.clip(0, 0.9))
    now, spread = series["lags"][:, :1], series["spread"][:, None] + 1e-15
    features = [
        np.ones(len(now)),
        _squeezed((series["lags"][:, [1, 2, 3, 5, 8]] - now) / spread, 0.3).clip(-8, 8),
        _squeezed((series["means"] - now) / spread, 0.5).clip(-8, 8),
        correlations[best][:, [0, 1, 2, 3, 5, 8]],
        persistence.clip(-1, 1),
        series["age"] > 0,
    ]
    return np.where(is_alive, np.column_stack(features), 0), np.where(is_alive, guide, 0)
