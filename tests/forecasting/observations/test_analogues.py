"""Similar storms, among made-up ones of known size."""

import numpy as np
import pytest

from forecasting.observations.analogues import Steps, analogues
from forecasting.simulation.plant import SITE
from tests.plants import START


def storms(*depths):
    """A day and a half each, with an hour of rain, and flow that follows it an hour later."""
    rain = np.concatenate([np.r_[np.zeros(100), [mm / 6] * 6, np.zeros(110)] for mm in depths])
    return Steps(START + SITE.step * np.arange(len(rain)), 2000 + 3000 * np.roll(rain, 6), rain)


def until(steps, row):
    return Steps(*(column[: row + 1] for column in steps))


def test_the_nearest_in_size_come_first_with_how_they_ended():
    whole = storms(40, 5, 11, 0, 12)
    present = until(whole, 4 * 216 + 105)
    nearest, one_that_grew, smaller = analogues(lambda: present, present, SITE)

    assert nearest.time == whole.times[2 * 216 + 105]
    assert (nearest.rain_before_mm, nearest.peak, nearest.hours_above) == pytest.approx(
        (11, 7500, 1)
    )
    assert one_that_grew.rain_after_mm > 20
    assert (smaller.hours_above, smaller.last_above) == (0, None)


def test_in_dry_weather_the_past_is_not_even_read():
    assert analogues(None, storms(12, 0), SITE) == []
