"""Sample all parameters by adaptive Metropolis (Haario et al. 2001), starting from their mode."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from forecasting.arrays import Floats
from forecasting.models.base import Executor
from forecasting.models.outputbias.process import BiasedSewer, Transform
from forecasting.models.rain_input import LONGEST_DELAY, window_length
from forecasting.models.reservoirs import LinearSewer
from forecasting.observations.history import TrainingHistory
from forecasting.site import MINUTE

_MOST_STEPS = 25_000
_LONGEST_LAG = LONGEST_DELAY / MINUTE
_PRIOR_SDS = np.array([0.3, 0.3, 1, 0.3, 0.2, 0.2, 0.2, 0.2, 1.5, 1.5, 1.5, 2, 1.5])
"""Of the coordinates of `_at`: narrow about least squares for the cascade, wide for the bias."""
_ADAPT_EVERY, _BEST_ACCEPTANCE = 100, 0.234


def sample_posterior(
    history: TrainingHistory, start: LinearSewer, g: Transform, iterations: int, executor: Executor
) -> tuple[list[BiasedSewer], float]:
    """The second half of the chain, and the share of its proposals that were accepted."""
    site, steps = history.site, history.steps[:, _wettest(history)]
    before, observed = np.zeros((1, window_length(site))), g(steps.flow)

    def log_posterior(position: Floats) -> float:
        trial = _at(position, start, g.unit)
        state = trial.initial_state()[None]
        simulated = trial.simulate(state, before, steps.rain, steps.local, g, site.step)
        likelihood = trial.filtered(state, simulated, observed, site.step)[1]
        return likelihood - float(position @ position) / 2

    executor.progress(0, "finding the most likely parameters")
    count = len(_PRIOR_SDS)
    mode = minimize(
        lambda position: -log_posterior(position) / observed.size,
        np.zeros(count),
        method="L-BFGS-B",
        bounds=[(-6, 6)] * count,
        options={"maxiter": 60},
    ).x
    chain = metropolis(log_posterior, mode, iterations, executor.part(0.2, 1))[iterations // 2 :]
    accepted = float(np.diff(chain, axis=0).any(axis=1).mean())
    return [_at(position, start, g.unit) for position in chain], accepted


def metropolis(
    log_density: Callable[[Floats], float], mode: Floats, iterations: int, executor: Executor
) -> Floats:
    """The chain. Its proposals adapt during the first half only, which is to be thrown away."""
    rng, count = np.random.default_rng(0), len(mode)
    position, height, nudge = mode, log_density(mode), 0.02
    bends = [
        2 * height - log_density(mode + move) - log_density(mode - move)
        for move in nudge * np.eye(count)
    ]
    guess = np.diag(1 / np.maximum(np.array(bends) / nudge**2, 1))
    factor, size, chain = np.sqrt(guess), 2.38 / math.sqrt(count), np.empty((iterations, count))
    for done in range(iterations):
        proposal = position + size * factor @ rng.standard_normal(count)
        proposed = log_density(proposal)
        is_accepted = proposed - height > -rng.exponential()
        if is_accepted:
            position, height = proposal, proposed
        chain[done] = position
        if done < iterations // 2:
            size *= math.exp(0.02 * (is_accepted - _BEST_ACCEPTANCE))
        if done and done % _ADAPT_EVERY == 0:
            executor.progress(done / iterations, "sampling the parameters")
            if done < iterations // 2:
                factor = np.linalg.cholesky(np.cov(chain[: done + 1].T) + guess * 200 / done)
    return chain


def _at(position: Floats, start: LinearSewer, unit: float) -> BiasedSewer:
    """The parameters so many prior sds from their usual values."""
    moves = position.clip(-10, 10) * _PRIOR_SDS
    area, time_constant, delay, level = moves[:4].tolist()
    memory, dry_spread, per_rain, rain_lag, noise = moves[8:].tolist()

    def lag(move: float) -> float:
        usual = logit(np.clip(start.delay / _LONGEST_LAG, 0.05, 0.95))
        return float(_LONGEST_LAG * expit(usual + move))

    sewer = replace(
        start,
        area=start.area * math.exp(area),
        time_constant=start.time_constant * math.exp(time_constant),
        delay=lag(delay),
        dry_flow=start.dry_flow + unit * level,
        harmonics=(start.harmonics + unit * moves[4:8]).tolist(),
    )
    return BiasedSewer(
        sewer,
        memory=120 * math.exp(memory),
        dry_spread=0.15 * math.exp(dry_spread),
        spread_per_rain=0.3 * math.exp(per_rain),
        rain_lag=lag(rain_lag),
        noise=0.03 * math.exp(noise),
    )


def _wettest(history: TrainingHistory) -> slice:
    """A stretch of bounded length, so that a fit costs the same however long the history."""
    seen = np.cumsum(np.append(0, np.isfinite(history.flow) * (history.wet + 0.1)))
    length = min(_MOST_STEPS, len(history))
    first = int((seen[length:] - seen[:-length]).argmax())
    return slice(first, first + length)
