import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasting.radar.weights import Weights, block_means, pixels_at


def test_each_pixel_counts_by_its_share_of_the_area():
    rows, columns, shares = Weights.of(shapely.box(0.5, 0, 2, 1))
    assert (rows.tolist(), columns.tolist()) == ([0, 0], [0, 1])
    assert shares == pytest.approx([1 / 3, 2 / 3])


def test_a_catchment_smaller_than_a_pixel_takes_that_pixel():
    weights = Weights.of(shapely.box(4.2, 7.2, 4.3, 7.3))
    assert [column.tolist() for column in weights] == [[7], [4], [1.0]]


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(st.integers(0, 10**6))
def test_the_mean_agrees_with_dense_point_sampling(seed):
    random = np.random.default_rng(seed)
    outline = shapely.MultiPoint(random.uniform(0, 8, (12, 2))).convex_hull
    outline -= outline.centroid.buffer(1)
    image = random.uniform(0, 10, (8, 8))
    y, x = (np.indices((400, 400)) + 0.5) / 50
    inside = shapely.contains_xy(outline, x, y)
    sampled = image[y[inside].astype(int), x[inside].astype(int)].mean()
    weights = Weights.of(outline)
    rain = weights.mean(image[weights.rows, weights.columns])
    assert rain == pytest.approx((sampled, 1), rel=0.005)


def test_what_was_not_observed_lowers_the_coverage_and_not_the_rain():
    weights = Weights.of(shapely.box(-1, 0, 3, 1))
    values = pixels_at(np.array([[6.0, np.nan, 0.0]]), weights.rows, weights.columns)
    assert weights.mean(values) == (3.0, 0.5)
    assert weights.mean(np.full(4, np.nan)) == pytest.approx((np.nan, 0), nan_ok=True)


def test_a_block_needs_half_of_its_pixels():
    image = np.array([[1, 3, np.nan, np.nan], [np.nan, np.nan, np.nan, 5]])
    np.testing.assert_array_equal(block_means(image, 2), [[2, np.nan]])
