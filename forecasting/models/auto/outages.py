"""Wider bands while an input is silent, beyond what a network has learnt of that."""

from collections.abc import Iterable

import numpy as np

from forecasting.arrays import Floats
from forecasting.site import Site

_WITHOUT_RAIN, _WITHOUT_UPSTREAM = 0.15, 0.1


def widening_for_outages(site: Site, rain_age: Floats, upstream_ages: Iterable[Floats]) -> Floats:
    """A factor for each issue time. Ages are in steps."""
    widening = 1 + _WITHOUT_RAIN * (rain_age * site.step > site.rain_silent_after)
    for age, sensor in zip(upstream_ages, site.upstream, strict=True):
        widening += _WITHOUT_UPSTREAM / len(site.upstream) * (age * site.step > sensor.silent_after)
    return np.asarray(widening)
