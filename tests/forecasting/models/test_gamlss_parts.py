"""The numerics of `gamlss`, each against an independent implementation or a closed form."""

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import ndtri
from statsmodels.regression.linear_model import OLS

from forecasting.models.gamlss.lasso import lasso, lasso_by_bic
from forecasting.models.gamlss.likelihood import Coefficients, maximise_likelihood
from forecasting.models.gamlss.seasons import YEAR, annual_splines, seasonal_columns
from forecasting.models.johnson import JohnsonSU
from forecasting.site import DAY, HOUR

PREDICTORS = np.random.default_rng(0).uniform(-1.2, 2, (4, 50))
VALUES = np.random.default_rng(1).normal(0, 4, 50)


def in_scipy(ours):
    return stats.johnsonsu(ours.skew, ours.tail, ours.location, ours.scale)


def test_johnson_su_agrees_with_scipy():
    ours = JohnsonSU.linked(*PREDICTORS)
    theirs, levels = in_scipy(ours), np.array([0.01, 0.3, 0.95])

    np.testing.assert_allclose(ours.mean, theirs.mean())
    np.testing.assert_allclose(ours.loss(VALUES)[0], -theirs.logpdf(VALUES))
    np.testing.assert_allclose(stats.norm.cdf(ours.normal_scores(VALUES)), theirs.cdf(VALUES))
    np.testing.assert_allclose(ours.at_scores(ndtri(levels)), theirs.ppf(levels[:, None]).T)


def test_the_links_span_the_published_ranges():
    extremes = JohnsonSU.linked(*np.tile([-800.0, 800.0], (4, 1)))

    np.testing.assert_allclose(extremes.scale, [0.001, 800.001])
    np.testing.assert_allclose(extremes.skew, [-1.5, 1.5])
    np.testing.assert_allclose(extremes.tail, [0.05, 3.05])


@pytest.mark.parametrize("predictor", range(4))
def test_derivatives_match_finite_differences(predictor):
    nudge = 1e-6 * np.eye(4)[predictor, :, None]
    above, below = (JohnsonSU.linked(*PREDICTORS + n).loss(VALUES)[0] for n in (nudge, -nudge))

    slope = JohnsonSU.linked(*PREDICTORS).loss(VALUES)[1][predictor]

    np.testing.assert_allclose(slope, (above - below) / 2e-6, rtol=1e-5, atol=1e-7)


def test_likelihood_recovers_mean_scale_skew_and_tail():
    rng = np.random.default_rng(2)
    features = np.column_stack([np.ones(40_000), rng.standard_normal((40_000, 2))])
    truth = Coefficients(
        np.array([0.3, 0.8, -0.5]), np.array([-1.0, 0.5, 0.0]), np.array([-0.8, 0.0, 0.4]), -0.2
    )
    target = in_scipy(truth.distribution(features, features)).rvs(random_state=rng)
    start = Coefficients.around(truth.mean + 0.2, target, 3)

    found = maximise_likelihood(features, features, target, np.full(40_000, 1 / 40_000), start, 10)

    np.testing.assert_allclose(found.mean, truth.mean, atol=0.02)
    np.testing.assert_allclose(found.scale, truth.scale, atol=0.06)
    np.testing.assert_allclose(found.skew, truth.skew, atol=0.08)
    assert found.tail == pytest.approx(truth.tail, abs=0.1)


def sparse_problem(rows=2000):
    rng = np.random.default_rng(3)
    features = rng.standard_normal((rows, 30)) + 0.5 * rng.standard_normal((rows, 1))
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    target = features[:, [2, 11, 17]] @ [1.0, -0.7, 0.5] + rng.standard_normal(rows)
    target -= target.mean()
    return features, target, features.T @ features / rows, features.T @ target / rows


def test_lasso_agrees_with_statsmodels():
    features, target, gram, moments = sparse_problem()
    theirs = OLS(target, features).fit_regularized(alpha=0.05, L1_wt=1, cnvrg_tol=1e-12).params

    np.testing.assert_allclose(lasso(gram, moments, 0.05, np.zeros(30), 1e-18), theirs, atol=1e-5)


def test_bic_keeps_the_true_features_and_drops_noise():
    _, target, gram, moments = sparse_problem()

    chosen = set(np.flatnonzero(lasso_by_bic(gram, moments, target.var(), len(target))))

    assert chosen >= {2, 11, 17}
    assert len(chosen) <= 5


def test_annual_splines_agree_with_scipy_and_sum_to_one():
    local = np.linspace(50 * YEAR, 51 * YEAR, 200)
    phase = (local / YEAR * 4 + 1.5) % 4
    theirs = np.nan_to_num(BSpline.basis_element(np.arange(4), extrapolate=False)(phase))

    np.testing.assert_allclose(annual_splines(local)[:, 0], theirs, atol=1e-9)
    np.testing.assert_allclose(annual_splines(local).sum(axis=1), 1)


def test_workdays_share_a_profile_and_each_weekend_day_has_its_own():
    monday_noon = 4 * DAY + 12.25 * HOUR
    week = seasonal_columns(monday_noon + DAY * np.arange(7), annual=False)

    assert len(np.unique(week[:5], axis=0)) == 1
    assert len(np.unique(week, axis=0)) == 3
