"""Fit a cascade by likelihood, MAP or multi-step CRPS."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from forecasting.arrays import Floats
from forecasting.models.capacity import find_capacity
from forecasting.models.greybox.cascade import UNITS_IN_DRY_FLOW, Cascade
from forecasting.models.greybox.options import Diffusion, Estimation, GreyboxOptions
from forecasting.models.greybox.sample import Errors, Sample, observed_scale
from forecasting.models.rain_input import LONGEST_DELAY, M3_PER_HECTARE_MM
from forecasting.models.reservoirs import harmonic_terms
from forecasting.observations.history import TrainingHistory
from forecasting.site import DAY, HOUR, MINUTE

_PRIOR_SD = 0.5
_LEAST_NOISE = 1e-3
_NUDGE = 1e-5
_LONGEST_MOVE = 1.5


class Loss(NamedTuple):
    """Its total, then its slope and expected curvature in each error and in each log spread."""

    total: float
    slopes: tuple[Floats, Floats]
    curvatures: tuple[Floats, Floats]


def negative_log_likelihood(errors: Errors) -> Loss:
    precision = np.exp(-2 * errors.log_spread)
    squares = errors.error**2 * precision
    return Loss(
        float(np.sum(errors.log_spread + squares / 2)),
        (errors.error * precision, 1 - squares),
        (precision, 1 + np.maximum(squares, 1)),
    )


def crps(errors: Errors) -> Loss:
    spread, weight = np.exp(errors.log_spread), errors.weight
    score = errors.error / spread
    side = 2 * ndtr(score) - 1
    widening = spread * (2 * np.exp(-(score**2) / 2) / math.sqrt(2 * np.pi) - 1 / math.sqrt(np.pi))
    return Loss(
        float(np.sum(weight * (errors.error * side + widening))),
        (weight * side, weight * widening),
        (weight / (spread * np.sqrt(np.pi / 2 + score**2)), weight * spread / math.sqrt(4 * np.pi)),
    )


def _dry_weather(history: TrainingHistory) -> tuple[float, tuple[float, ...]]:
    """The mean dry flow and its harmonics."""
    site, known = history.site, np.isfinite(history.flow)
    dry = known & ~history.wet
    rows = dry if dry.sum() * site.step >= 2 * DAY else known
    design = np.column_stack([np.ones(rows.sum()), *harmonic_terms(history.steps.local[0, rows])])
    mean, *harmonics = np.linalg.lstsq(design, history.flow[rows])[0].tolist()
    return max(mean, site.ats.threshold / 100), tuple(harmonics)


def rebased(cascade: Cascade, history: TrainingHistory, capacity: float | None) -> Cascade:
    """With what is read straight from the history: the dry weather, and the capacity if unset."""
    dry_flow, harmonics = _dry_weather(history)
    capacity = capacity or find_capacity(history.flow, history.site.step)
    return replace(
        cascade,
        unit=dry_flow / UNITS_IN_DRY_FLOW,
        dry_flow=dry_flow,
        harmonics=harmonics,
        capacity=capacity,
        backlog=(cascade.backlog or capacity / 2) if capacity else 0.0,
    )


def first_guess(
    history: TrainingHistory, reservoirs: int, diffusion: Diffusion, options: GreyboxOptions
) -> Cascade:
    dry_flow, harmonics = _dry_weather(history)
    wet = np.isfinite(history.flow) & history.wet
    fallen = history.rain[wet].sum() * M3_PER_HECTARE_MM
    excess = np.maximum(history.flow[wet] - dry_flow, 0).sum() * history.site.step / HOUR
    size = 1.0 if diffusion == "state" else UNITS_IN_DRY_FLOW
    guess = Cascade(
        diffusion,
        unit=dry_flow / UNITS_IN_DRY_FLOW,
        harmonics=harmonics,
        area=max(float(0.7 * excess / fallen), 1e-3) if fallen > 0 else 0.0,
        time_constant=150.0 / reservoirs,
        delay=17.0,
        dry_flow=dry_flow,
        noise=(0.15 * size,) * reservoirs,
        driven_noise=(0.0 if diffusion == "state" else 0.5 * size,) * reservoirs,
        memory=90.0,
        dry_flow_noise=0.02 * size * options.adaptive_dry_flow,
        observation_noise=0.05 * size,
    )
    return rebased(guess, history, options.capacity)


def noise_variance(flow: Floats) -> float:
    """From how far each value lies off the line between its neighbours, along the last axis."""
    squares = (flow[..., :-2] / 2 - flow[..., 1:-1] + flow[..., 2:] / 2) ** 2
    known = squares[np.isfinite(squares)]
    return max(2 / 3 * float(known.sum()) / max(len(known), 1), _LEAST_NOISE**2)


def estimate(start: Cascade, sample: Sample, method: Estimation, rounds: int) -> Cascade:
    space = _Space(start)
    centre = math.log(noise_variance(observed_scale(sample.flow, start)))

    def errors(point: Floats) -> Errors:
        cascade = space.cascade(point)
        if method == "crps":
            return sample.forecast_errors(cascade)
        found = sample.innovations(cascade)
        if method == "likelihood":
            return found
        # The log-normal prior is one more Gaussian observation, of the log noise variance.
        return Errors(
            np.append(found.error, centre - 2 * math.log(cascade.observation_noise)),
            np.append(found.log_spread, math.log(_PRIOR_SD)),
            np.append(found.weight, 1.0),
        )

    if method == "crps":
        return space.cascade(_minimise(errors, crps, space, rounds, lambda total: 3e-4 * total))
    return space.cascade(_minimise(errors, negative_log_likelihood, space, rounds, lambda _: 0.5))


class _Space:
    """The free parameters as a bounded vector: the delay in half hours, the rest as logarithms."""

    def __init__(self, start: Cascade) -> None:
        size = 1.0 if start.logarithmic else UNITS_IN_DRY_FLOW
        typical = start.unit * UNITS_IN_DRY_FLOW
        bounds = {
            "time_constant": (3.0, 720.0),
            "noise": (_LEAST_NOISE * size, 1.5 * size**2),
            "observation_noise": (_LEAST_NOISE, 3 * size),
        }
        if start.area > 0:
            bounds |= {"area": (1e-3, 1e6), "delay": (0.0, LONGEST_DELAY / MINUTE)}
        if start.dry_flow_noise > 0:
            bounds["dry_flow_noise"] = (0.015 * size, 0.2 * size)
        else:  # where the filter tracks it, the dry flow is only a level to revert to
            bounds["dry_flow"] = (typical / 2, typical * 2)
        if start.capacity:
            bounds["backlog"] = (start.capacity / 100, start.capacity * 24)
        if not start.logarithmic:
            bounds |= {"driven_noise": (_LEAST_NOISE, 5 * size), "memory": (10.0, 1440.0)}
        self._start, self._fields = start, list(bounds)
        self._names = np.array([n for n in bounds for _ in np.atleast_1d(getattr(start, n))])
        self.lower, self.upper = (
            self._encode(np.array([bounds[name][side] for name in self._names])) for side in (0, 1)
        )
        values = np.hstack([getattr(start, name) for name in bounds])
        self.start = np.clip(self._encode(values), self.lower, self.upper)

    def _encode(self, values: Floats) -> Floats:
        return np.where(self._names == "delay", values / 30, np.log(np.maximum(values, 1e-300)))

    def cascade(self, point: Floats) -> Cascade:
        values = np.where(self._names == "delay", point * 30, np.exp(point))
        found = {name: values[self._names == name].tolist() for name in self._fields}
        changes = {name: tuple(each) if each[1:] else each[0] for name, each in found.items()}
        return replace(self._start, **changes)  # type: ignore[arg-type]


def _minimise(
    errors_at: Callable[[Floats], Errors],
    loss_of: Callable[[Errors], Loss],
    space: _Space,
    rounds: int,
    negligible: Callable[[float], float],
) -> Floats:
    """Damped Fisher scoring. One finite-difference pass gives the curvature as well as the slope,
    so it takes several times fewer runs of the filter than a quasi-Newton method."""
    point, damping = space.start, 1e-3
    errors = errors_at(point)
    loss = loss_of(errors)
    for _ in range(rounds):
        nudged = [errors_at(point + nudge) for nudge in _NUDGE * np.eye(len(point))]
        jacobians = (
            np.array([each.error - errors.error for each in nudged]) / _NUDGE,
            np.array([each.log_spread - errors.log_spread for each in nudged]) / _NUDGE,
        )
        slope = jacobians[0] @ loss.slopes[0] + jacobians[1] @ loss.slopes[1]
        curvature = np.add(
            *((j * c) @ j.T for j, c in zip(jacobians, loss.curvatures, strict=True))
        )
        if not (np.isfinite(curvature).all() and curvature.any()):
            break
        free = ~np.where(slope > 0, point <= space.lower, point >= space.upper)
        curvature, before = curvature[np.ix_(free, free)], loss.total
        ridge = np.diag(np.diag(curvature) + 0.01 * np.trace(curvature) / len(point) + 1e-12)
        for _ in range(8):
            move = np.zeros(len(point))
            move[free] = -np.linalg.solve(curvature + damping * ridge, slope[free])
            move = np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)
            trial = np.clip(point + move, space.lower, space.upper)
            trial_errors = errors_at(trial)
            if (trial_loss := loss_of(trial_errors)).total < loss.total:
                point, errors, loss, damping = trial, trial_errors, trial_loss, damping / 4
                break
            damping *= 6
        if before - loss.total <= negligible(loss.total):
            break
    return point
