"""The filter and the ensemble, against independent implementations and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from benchmarks.kalman_speed import numpy_filter
from forecasting.models.greybox.cascade import Cascade, from_lamperti, to_lamperti
from forecasting.models.greybox.ensemble import mean_flow, simulate
from forecasting.models.greybox.kalman import Inputs, run_filter

STEP = 600
FORMS = ["state", "rain", "error"]


def cascade(diffusion, reservoirs=2, **changes):
    size = 1.0 if diffusion == "state" else 5.0
    noise, driven = (0.2 * size,) * reservoirs, (0.0 if size == 1 else 1.0,) * reservoirs
    made = Cascade(
        diffusion, 200.0, (0,) * 4, 100.0, 60.0, 0.0, 1000.0, noise, driven, 60.0, 0.05, 0.03 * size
    )
    return replace(made, **changes)


def stormy_inputs(count=400):
    rng, steps = np.random.default_rng(0), np.arange(count)
    intensity = np.where(steps % 100 < 12, 4.0, 0.0)
    flow = 5 + 14 * np.exp(-(((steps % 100 - 20) / 10) ** 2)) + rng.normal(0, 0.3, count)
    flow[rng.random(count) < 0.1], flow[150:155] = np.nan, 0.0
    columns = 5 * intensity, intensity, steps > 350, np.sin(steps / 23), flow
    return Inputs(*(column[None] for column in columns))


def steady_inputs(count, intensity=0.0):
    zeros = np.zeros((1, count))
    return Inputs(zeros + 5 * intensity, zeros + intensity, zeros > 0, zeros, zeros * np.nan)


@pytest.mark.parametrize("logarithmic", [True, False])
def test_the_lamperti_transform_inverts(logarithmic):
    storage = np.geomspace(1e-6, 1e6, 50)
    back = from_lamperti(to_lamperti(storage, logarithmic), logarithmic)
    np.testing.assert_allclose(back, storage, rtol=1e-10)


@pytest.mark.parametrize("reservoirs", [2, 3])
def test_transport_is_the_matrix_exponential(reservoirs):
    drift = np.eye(reservoirs + 1, k=-1) - np.eye(reservoirs + 1)
    drift[-1], drift[0, -1] = 0, 1
    equations = cascade("state", reservoirs).equations(STEP, frozen_dry_flow=True)
    np.testing.assert_allclose(equations.transport, expm(drift * 5 / 60), atol=1e-12)


@pytest.mark.parametrize("limit", [{}, {"capacity": 3000.0, "backlog": 800.0}])
@pytest.mark.parametrize("reservoirs", [2, 3])
@pytest.mark.parametrize("diffusion", FORMS)
def test_the_compiled_filter_equals_plain_numpy(diffusion, reservoirs, limit):
    equations = cascade(diffusion, reservoirs, **limit).equations(STEP)
    arguments = equations, equations.start[None], stormy_inputs()
    for compiled, plain in zip(run_filter(*arguments), numpy_filter(*arguments), strict=True):
        np.testing.assert_allclose(compiled, plain, rtol=1e-6, atol=1e-9)


def test_far_from_empty_it_is_the_linear_kalman_filter():
    level = 2000.0
    full = cascade("rain", dry_flow=200 * level, driven_noise=(0.0, 0.0))
    equations, inputs = full.equations(STEP), stormy_inputs()
    inputs = inputs._replace(flow=inputs.flow + level)
    half = equations.transport
    pushed = (np.eye(3) + half) @ (
        np.outer(equations.gain, inputs.runoff) + equations.base[:, None]
    )
    noise = half @ np.diag(equations.noise**2) @ half.T
    peer = KalmanFilter(1, 3, tolerance=0)
    peer.bind((inputs.flow - inputs.pattern)[0])
    peer["design"], peer["obs_cov"] = [[0, 1, 0]], [[equations.observation_variance]]
    peer["transition"], peer["selection"], peer["state_cov"] = half @ half, np.eye(3), noise
    peer["state_intercept"] = np.roll(pushed, -1, axis=1)
    spread = half @ half @ equations.start[3:-1].reshape(3, 3) @ (half @ half).T + noise
    peer.initialize_known(half @ half @ np.full(3, level) + pushed[:, 0], spread)

    ours, theirs = run_filter(equations, equations.start[None], inputs), peer.filter()

    np.testing.assert_allclose(ours.predicted - inputs.pattern, theirs.forecasts, atol=1e-3)
    np.testing.assert_allclose(ours.variance, theirs.forecasts_error_cov[0], rtol=1e-4)


@pytest.mark.parametrize("diffusion", FORMS)
def test_a_failed_step_restarts_from_the_last_good_state(diffusion):
    equations, inputs = cascade(diffusion).equations(STEP), stormy_inputs()
    clean = run_filter(equations, equations.start[None], inputs).states[0]
    inputs.flow[0, 60] = np.inf

    states = run_filter(equations, equations.start[None], inputs).states[0]

    assert np.isfinite(states).all()
    np.testing.assert_array_equal(states[60, :3], clean[59, :3])
    np.testing.assert_array_equal(states[60, 3:], equations.start[3:])
    np.testing.assert_allclose(states[-1, :2], clean[-1, :2], atol=0.1)


def test_a_corrupt_stored_state_starts_afresh():
    equations, inputs = cascade("rain").equations(STEP), stormy_inputs()
    corrupt = run_filter(equations, equations.start[None] * np.nan, inputs)
    np.testing.assert_array_equal(
        corrupt.states, run_filter(equations, equations.start[None], inputs).states
    )


@pytest.mark.parametrize("diffusion", FORMS)
def test_the_ensemble_matches_fine_euler_steps_in_storage(diffusion):
    model = cascade(diffusion, observation_noise=1e-6)
    equations, inputs = model.equations(STEP, frozen_dry_flow=True), steady_inputs(12, 1.0)
    state = np.concatenate([equations.start[:3], np.zeros(9), [1.0]])[None]
    rng, storage, hours = np.random.default_rng(1), np.full((2, 10_000), 5.0), 2 / 240
    for _ in range(240):
        inflow = np.stack([np.full(10_000, 10.0), storage[0]])
        noise = 0.2 * storage if diffusion == "state" else 2 * storage**2 / (1 + storage**2)
        storage += (inflow - storage) * hours + noise * rng.normal(0, hours**0.5, storage.shape)

    paths = simulate(equations, state, inputs, np.zeros((1, 12)), np.array([7]), 4000)[0, -1]

    levels = [0.05, 0.5, 0.95]
    np.testing.assert_allclose(
        np.quantile(paths, levels), np.quantile(storage[1], levels), rtol=0.03
    )
    step_response = 1 - np.exp(-2) * (1 + 2)
    assert mean_flow(equations, state, inputs)[0, -1] == pytest.approx(5 + 5 * step_response)


def test_strong_noise_makes_no_water_and_no_negative_storage():
    equations = cascade("rain", noise=(25.0, 25.0), observation_noise=1e-9).equations(STEP)
    state = np.concatenate([equations.start[:3], np.zeros(10)])[None]

    paths = simulate(equations, state, steady_inputs(18), np.zeros((1, 18)), np.array([7]), 1000)

    assert paths.min() > 0
    np.testing.assert_allclose(paths.mean(axis=2), 5, rtol=1e-3)
