"""The simulated sewers that the network is pretrained on."""

import numpy as np
import pytest

from forecasting.simulation import sewers
from forecasting.simulation.chance import Chance
from forecasting.simulation.fleet import simulated_plant
from forecasting.site import DAY, HOUR

RAIN = np.maximum(np.random.default_rng(0).normal(-1, 2, 2000), 0)


@pytest.mark.parametrize("memory", [HOUR, DAY])
def test_noise_has_unit_variance_and_the_memory_asked_for(memory):
    series, lag = Chance(np.random.default_rng(0), 400_000, 600).wander(memory), memory // 600
    assert series.std() == pytest.approx(1, abs=0.05)
    assert np.corrcoef(series[lag:], series[:-lag])[0, 1] == pytest.approx(np.exp(-1), abs=0.04)


def test_snow_keeps_all_the_water_until_the_thaw():
    rain, degrees = np.append(RAIN[:500], np.zeros(1500)), np.repeat([-5.0, 8.0], 1000)
    water = sewers._through_snow(rain, degrees, 0.0, 3.0, 1.0)
    assert not water[:1000].any()
    assert water.sum() == pytest.approx(rain.sum())


def test_a_basin_and_a_pump_lose_no_water():
    passed, stored = sewers._store(RAIN, np.full(len(RAIN), 1.0), 1e9, 1.0, 0.5, 0.0)
    pumped, well = sewers._pump(RAIN, 2.0, 3.0)
    assert passed.max() <= 1
    assert [passed.sum() + stored[-1], pumped.sum() + well[-1]] == pytest.approx([RAIN.sum()] * 2)


def test_plants_are_seeded_and_varied():
    plants = [simulated_plant(np.random.default_rng(seed)) for seed in range(40)]
    peaks = [np.nanmax(plant.steps.flow) / np.nanmedian(plant.steps.flow) for plant in plants]

    again = simulated_plant(np.random.default_rng(0))
    np.testing.assert_array_equal(again.steps.flow, plants[0].steps.flow)
    assert all(np.nanmin(plant.steps.flow) >= 0 for plant in plants)
    assert min(peaks) < 2.5 < 8 < max(peaks)
    assert len({plant.site.step for plant in plants}) >= 4
    assert {len(plant.site.upstream) for plant in plants} == {0, 1, 2}
    assert {plant.rain_forecaster is None for plant in plants} == {True, False}
