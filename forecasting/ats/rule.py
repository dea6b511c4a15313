"""The decision replayed on step means alone, and the threshold rule that forecasts must beat."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecasting.arrays import Bools, Floats, Ints
from forecasting.ats.chance import AlertLevels
from forecasting.ats.decision import AlertState, Evidence, decide
from forecasting.site import Site


def threshold_rule(times: Ints, flow: Floats, site: Site) -> Bools:
    """Start at the first step above the threshold, and stop once flow has been below it for half an
    hour. The least run and rest are the site's."""
    evidence = evidence_from_steps(times, np.zeros(len(times)), flow, site)
    return decide(AlertState(), AlertLevels(by_rule=True), site.ats, times, evidence)[0].active


def evidence_from_steps(times: Ints, chance: Floats, flow: Floats, site: Site) -> Evidence:
    """As the decision would have had it from these steps alone."""
    known, above, steps = (
        np.isfinite(flow),
        flow > site.ats.threshold,
        site.steps_in(site.ats.sustain),
    )
    padded = np.concatenate([np.zeros(steps, dtype=bool), above])
    last_high, always = np.where(above, times, -np.inf), np.ones(len(flow), dtype=bool)
    return Evidence(
        sustained=np.asarray(sliding_window_view(padded, steps).all(axis=1))[1:],
        last_high=last_high,
        last_rain=last_high,
        rain_known=always,
        heard=known,
        sound=known,
        still=~always,
        reading_above=above,
        step_above=above,
        confirmed_low=known & ~above,
        modelled=always,
        chance=np.where(known, chance, 0),
        may_cross=~always,
    )
