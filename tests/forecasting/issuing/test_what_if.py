"""What if it rains, against what the simulated plant did when it did."""

import numpy as np
import pytest

from forecasting.errors import InputError
from forecasting.issued import MEDIAN
from forecasting.issuing.what_if import spread_evenly, what_if
from forecasting.observations.steps import observe
from forecasting.simulation.plant import SITE
from forecasting.site import DAY, MINUTE
from tests.forecasting.trained import training
from tests.plants import STORM, edited, record

pytestmark = pytest.mark.xdist_group("trained")


def test_rain_is_spread_over_the_steps_that_it_touches():
    depths = spread_evenly(6, 5 * MINUTE, 30 * MINUTE, SITE)
    assert depths.tolist() == pytest.approx([1, 2, 2, 1] + [0] * 14)


def test_the_rain_that_fell_gives_the_storm_that_came_and_none_gives_none():
    end = np.array([STORM + SITE.horizon])
    came = observe(record().without_delays(), SITE, end, SITE.leads)[0]
    forecasts = what_if(record(), training().fitted.model, STORM, came.rain[0])
    wet, dry = (forecast.quantiles[0, :, MEDIAN] for forecast in forecasts)
    assert wet.sum() == pytest.approx(came.flow.sum(), rel=0.15)
    assert abs((wet > 5000).argmax() - (came.flow[0] > 5000).argmax()) <= 1
    assert dry.max() < 3500


def test_it_needs_an_inflow_to_start_from():
    lost = edited(record(), "inflow", STORM - DAY, np.inf, lambda values: np.nan)
    with pytest.raises(InputError, match="no recent good inflow"):
        what_if(lost, training().fitted.model, STORM, np.zeros(SITE.leads))
