"""Run the dry and wet parts beside the measurements, and remember how wrong they have been."""

from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Bools, Floats, kernel
from forecasting.models.correction import CorrectionInputs
from forecasting.models.drywet.dry import DryFlow
from forecasting.models.drywet.selection import gauge_rain
from forecasting.models.drywet.wet import Transfer
from forecasting.models.gaps import flow_ages, rain_ages
from forecasting.models.rain_input import delayed, rain_ahead, rain_windows, window_length
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import HOUR, MINUTE, Site

_ERROR_MEMORIES = np.array([1, 20 * MINUTE, HOUR, 4 * HOUR, 24 * HOUR])
_JUMP_MEMORIES = np.array([30 * MINUTE, 6 * HOUR])
_ERROR_FADES_IN = 12 * HOUR

_FLOW_AGE, _RAIN_AGE, _WET, _SIMULATED, _RESPONSE = range(5)
_ERRORS = slice(5, 5 + len(_ERROR_MEMORIES))
_JUMPS = slice(_ERRORS.stop, _ERRORS.stop + len(_JUMP_MEMORIES))
_FILTER = slice(_JUMPS.stop, _JUMPS.stop + 3)
_WINDOW = slice(_FILTER.stop, None)


@dataclass(frozen=True)
class Simulator:
    site: Site
    gauges: list[str]
    dry: DryFlow
    transfer: Transfer
    extrapolation: Floats

    def initial_state(self) -> Floats:
        return np.zeros(_WINDOW.start + window_length(self.site))

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        step, rain = self.site.step, gauge_rain(steps, self.site, self.gauges)
        after = np.empty((*rain.shape, states.shape[1]))
        after[..., _FLOW_AGE] = flow_ages(steps, self.site, states[:, _FLOW_AGE])
        after[..., _RAIN_AGE] = rain_ages(steps, self.site, states[:, _RAIN_AGE])
        after[..., _WET] = steps.wet
        response, after[..., _FILTER] = self._respond(states, rain)
        simulated = self.transfer.total(self.dry.at(steps.local), response)
        after[..., _RESPONSE], after[..., _SIMULATED] = response, simulated
        after[..., _ERRORS.start : _JUMPS.stop] = _smooth_errors(
            states[:, _ERRORS.start : _JUMPS.stop].copy(),
            steps.flow - simulated,
            np.exp(-step / _ERROR_MEMORIES),
            np.exp(-step / _JUMP_MEMORIES),
            np.exp(-step / _ERROR_FADES_IN),
        )
        after[..., _WINDOW] = rain_windows(states[:, _WINDOW], rain)
        return after

    def simulate(self, steps: ObservedSteps) -> Floats:
        """Flow from rain and the clock alone, starting at rest."""
        states = np.tile(self.initial_state(), (len(steps.times), 1))
        return self.advance(states, steps)[..., _SIMULATED]

    def ages(self, states: Floats) -> tuple[Floats, Floats]:
        """Seconds since flow was measured, and since rain was."""
        return states[:, _FLOW_AGE], states[:, _RAIN_AGE]

    def latest_flow(self, states: Floats) -> Floats:
        return states[:, _SIMULATED] + states[:, _ERRORS.start]

    def rain_silent(self, states: Floats) -> Bools:
        return states[:, _RAIN_AGE] > self.site.rain_silent_after

    def correction_inputs(self, states: Floats, outlook: Outlook) -> CorrectionInputs:
        window = states[:, _WINDOW]
        rain = rain_ahead(window, outlook.rain, self.extrapolation, self.site)
        response, dry = self._respond(states, rain)[0], self.dry.at(outlook.local)
        simulated, now = self.transfer.total(dry, response), states[:, [_SIMULATED]]
        errors, jumps = states[:, _ERRORS], states[:, _JUMPS]
        change = simulated - self.transfer.total(dry, states[:, [_RESPONSE]])
        signals = [*errors.T[..., None], np.maximum(change, 0), np.minimum(change, 0)]
        excess = now + errors[:, :1] - self.dry.profile.mean()
        sizes = [
            np.ones((1, 1)),
            *jumps.T[..., None],
            np.abs(errors[:, :1] - errors[:, 3:4]),
            np.maximum(excess, 0),
            np.maximum(change, 0),
            np.sqrt(np.abs(window.mean(axis=1, keepdims=True))),
        ]
        wet = (states[:, _WET] > 0) | self.rain_silent(states)
        return CorrectionInputs(simulated, signals, sizes, wet[:, None], np.isfinite(outlook.rain))

    def _respond(self, states: Floats, rain: Floats) -> tuple[Floats, Floats]:
        transfer, padding = self.transfer, (0, 3 - self.transfer.order)
        return _transfer(
            np.pad(transfer.numerator, padding),
            np.pad(transfer.denominator[1:], padding),
            states[:, _FILTER].copy(),
            np.ascontiguousarray(delayed(states[:, _WINDOW], rain, transfer.delay)),
        )


@kernel
def _transfer(
    numerator: Floats, feedback: Floats, memory: Floats, rain: Floats
) -> tuple[Floats, Floats]:
    """Transposed direct form II of order 3. Unlike scipy's, it gives the memory at every step."""
    response, after = np.empty(rain.shape), np.empty((rain.shape[0], rain.shape[1], 3))
    for run in range(rain.shape[0]):
        first, second, third = memory[run, 0], memory[run, 1], memory[run, 2]
        for step in range(rain.shape[1]):
            flow = numerator[0] * rain[run, step] + first
            first = second + numerator[1] * rain[run, step] - feedback[0] * flow
            second = third + numerator[2] * rain[run, step] - feedback[1] * flow
            third = -feedback[2] * flow
            response[run, step] = flow
            after[run, step, 0], after[run, step, 1], after[run, step, 2] = first, second, third
    return response, after


@kernel
def _smooth_errors(
    memory: Floats, errors: Floats, keep_errors: Floats, keep_jumps: Floats, fade: float
) -> Floats:
    """Running means of the error and of the size of its jumps. Changes `memory`."""
    count = len(keep_errors)
    after = np.empty((errors.shape[0], errors.shape[1], memory.shape[1]))
    for run in range(errors.shape[0]):
        for step in range(errors.shape[1]):
            error = errors[run, step]
            if np.isnan(error):
                error = fade * memory[run, 1]
            else:
                jump = abs(error - memory[run, 0])
                for i, keep in enumerate(keep_jumps):
                    memory[run, count + i] = keep * memory[run, count + i] + (1 - keep) * jump
            for i, keep in enumerate(keep_errors):
                memory[run, i] = keep * memory[run, i] + (1 - keep) * error
            for i in range(memory.shape[1]):
                after[run, step, i] = memory[run, i]
    return after
