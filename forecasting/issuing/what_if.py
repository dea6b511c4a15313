"""The flow to expect if given rain falls.

A model doubts a rain forecast, or ignores it. So the rain is given to it as measured, step by step,
along with a flow drawn from its own forecast of that step.
"""

from dataclasses import replace

import numpy as np

from forecasting.arrays import Floats
from forecasting.errors import InputError
from forecasting.issued import MEDIAN
from forecasting.models.base import WARM_UP, Forecast, Model
from forecasting.observations.outlook import look_ahead
from forecasting.observations.record import InputRecord
from forecasting.observations.steps import ObservedSteps, observe
from forecasting.site import HOUR, Site

_PATHS = 100


def spread_evenly(mm: float, start: int, seconds: int, site: Site) -> Floats:
    """The depth in each step of the horizon, of rain that begins `start` seconds from now."""
    edges = site.step * np.arange(site.leads + 1)
    return np.diff(mm * np.clip((edges - start) / seconds, 0, 1))


def what_if(record: InputRecord, model: Model, time: int, depths: Floats) -> list[Forecast]:
    """From `time`, a step's end: with `depths` in the steps that follow, and with no rain."""
    site = model.site
    past = observe(record, site, np.array([time]), site.steps_in(WARM_UP))[0]
    if np.isnan(past.flow[0, -site.steps_in(site.inflow.silent_after + HOUR) :]).all():
        raise InputError("there is no recent good inflow reading to start from")
    state = model.after(model.initial_state()[None], past)
    wet, dry = (_paths(model, state, past[:, -1:], rain) for rain in (depths, 0 * depths))
    # The paths lose sight of the upstream series, and so of some water that is already on its way.
    usual = model.forecast(state, look_ahead(record, site, np.array([time]), "none"))
    unseen = np.maximum(usual.quantiles[0, :, MEDIAN] - np.median(dry, axis=1), 0)[:, None]
    forecasts = (Forecast.from_paths((paths + unseen)[None]) for paths in (wet, dry))
    capacity = np.array([site.capacity or np.inf])
    return [forecast.within(usual.limit).within(capacity) for forecast in forecasts]


def _paths(model: Model, state: Floats, last: ObservedSteps, depths: Floats) -> Floats:
    """(leads, paths)"""
    site, rng, everyone = model.site, np.random.default_rng(0), np.zeros(_PATHS, dtype=int)
    states, steps, paths = state[everyone], last[everyone], np.empty((site.leads, _PATHS))
    for lead, depth in enumerate(depths):
        outlook = look_ahead(InputRecord({}), site, steps.times[:1, 0], "none")[everyone]
        drawn = model.forecast(states, outlook).paths[:, 0]
        paths[lead] = drawn[np.arange(_PATHS), rng.permutation(_PATHS) * drawn.shape[1] // _PATHS]
        steps = _following(steps, paths[lead], depth, site)
        states = model.after(states, steps)
    return paths


def _following(last: ObservedSteps, flow: Floats, depth: float, site: Site) -> ObservedSteps:
    """Nothing is assumed of the upstream series."""
    following = replace(
        last,
        times=last.times + site.step,
        local=site.local(last.times + site.step),
        flow=flow[:, None].copy(),
        upstream=np.full_like(last.upstream, np.nan),
        gauges=np.full_like(last.gauges, depth),
        rain=np.full_like(last.rain, depth),
        rain_missing=np.zeros_like(last.rain_missing),
    )
    return following.after(last.dry_spell[:, 0], site)
