import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from forecasting.radar.nowcast import extrapolate, motion

ROWS, COLUMNS = np.indices((240, 240))
MIDDLE = np.array([120]), np.array([120])


def shower(row, column, radius=8):
    squared = (ROWS - row) ** 2 + (COLUMNS - column) ** 2
    return (20 * np.exp(-squared / (2 * radius**2))).astype(np.float32)


@pytest.mark.parametrize("shift", [(0, 6), (-8, 0), (5, -10), (0, 0)])
def test_motion_is_that_of_the_rain(shift):
    noise = gaussian_filter(np.random.default_rng(1).normal(size=ROWS.shape), 5, mode="wrap")
    rain = np.exp(25 * noise).astype(np.float32)
    velocity = motion([rain, np.roll(rain, shift, (0, 1))], [0, 600], 1000)
    assert velocity[120, 120, ::-1] * 600 == pytest.approx(shift, abs=0.3)


def test_a_shower_crosses_a_dry_sky_and_arrives_on_time():
    images = [shower(120, 30), shower(120, 40)]  # 60 km/h, and 80 km to go
    leads = np.arange(300, 7500, 300)
    velocity = motion(images, [0, 600], 1000)
    rain = np.concatenate(list(extrapolate(images[-1], velocity, 1000, *MIDDLE, leads.tolist())))
    assert abs(leads[np.nanargmax(rain)] - 4800) <= 300
    assert rain[0] < 1e-3


def test_blurring_follows_the_closed_form_and_keeps_the_volume():
    image, still = shower(120, 120), np.zeros((240, 240, 2), np.float32)
    *_, later = extrapolate(image, still, 1000, ROWS, COLUMNS, [1200, 2400, 3600])
    assert later[120, 120] == pytest.approx(20 * 8**2 / (8**2 + 10**2), rel=0.01)
    assert np.nansum(later) == pytest.approx(image.sum(), rel=0.001)


def test_rain_from_beyond_the_radar_is_unknown_and_not_zero():
    image = np.where(COLUMNS < 90, np.nan, 4).astype(np.float32)
    eastward = np.dstack([np.full(ROWS.shape, 1 / 60), np.zeros(ROWS.shape)])
    near, far = extrapolate(image, eastward, 1000, *MIDDLE, [1200, 2400])
    assert near == pytest.approx([4], rel=1e-3)
    assert np.isnan(far).all()


def test_a_radar_that_drops_out_is_not_taken_for_motion():
    rain = shower(120, 120, radius=25)
    velocity = motion([rain, np.where(COLUMNS < 115, np.nan, rain)], [0, 600], 1000)
    assert np.abs(velocity).max() * 600 < 0.1


@pytest.mark.parametrize("value", [0, np.nan])
def test_an_empty_image_stays_as_it_is(value):
    image = np.full(ROWS.shape, value, np.float32)
    velocity = motion([image, image], [0, 300], 1000)
    assert not velocity.any()
    np.testing.assert_array_equal(next(extrapolate(image, velocity, 1000, *MIDDLE, [600])), [value])
