"""Training data: a site's past, both as it turned out and as it looked at the time."""

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from forecasting.arrays import Bools, Floats, Ints
from forecasting.errors import TrainingError
from forecasting.observations.outlook import Outlook, look_ahead_from_every_step
from forecasting.observations.record import InputRecord
from forecasting.observations.steps import ObservedSteps, observe
from forecasting.observations.weather import LONG_DRY
from forecasting.site import FutureRain, Site

_CHUNK = 4096


class Recursion(Protocol):
    """The part of a model that follows the data."""

    def initial_state(self) -> Floats: ...

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats: ...


@dataclass(frozen=True)
class TrainingHistory:
    """Each row is a step, and also an issue time."""

    site: Site
    steps: ObservedSteps
    """One run over all rows, with late readings in and whole flatlines flagged."""
    recent: ObservedSteps
    """One run for each row: the open steps as they were known at that row's time."""
    outlook: Outlook
    """Read-only views. Indexing it gives contiguous copies of the rows."""
    future_rain: FutureRain = "none"

    @classmethod
    def from_record(
        cls,
        record: InputRecord,
        site: Site,
        until: int,
        since: int | None = None,
        future_rain: FutureRain = "none",
    ) -> "TrainingHistory":
        """The steps from `since`, or the first flow, to `until`, from what had arrived by then."""
        flow = record.series(site.inflow.name)
        end = site.last_step_end(until)
        known = np.isfinite(flow.values) & (flow.arrivals <= end) & (flow.times <= end)
        stamps = flow.times[known & (flow.times > (-np.inf if since is None else since))]
        if not len(stamps):
            raise TrainingError(
                f"too little data: no readings of '{site.inflow.name}' had arrived by the end of "
                "the training period; import the history first"
            )
        times = np.arange(site.next_step_end(math.ceil(stamps[0])), end + 1, site.step)
        steps, _ = observe(record, site, times[-1:], len(times))
        # Rows long after the last flow teach nothing, and would leave validation empty.
        rows = int(np.searchsorted(times, stamps[-1] + site.step))
        steps, times = steps[:, :rows], times[:rows]
        recent = _as_known_then(record, site, times)
        before = np.concatenate([np.full(site.open_steps, LONG_DRY), steps.dry_spell[0]])
        outlook = look_ahead_from_every_step(record, site, times, future_rain, end)
        return cls(site, steps, recent.after(before[:rows], site), outlook, future_rain)

    def __len__(self) -> int:
        return self.steps.times.shape[1]

    def __getitem__(self, rows: slice) -> "TrainingHistory":
        """A stretch of rows. Its targets stop at its own end, so nothing leaks from beyond."""
        steps, outlook = self.steps[:, rows], self.outlook.view(rows)
        return replace(self, steps=steps, recent=self.recent[rows], outlook=outlook)

    @property
    def times(self) -> Ints:
        return self.steps.times[0]

    @property
    def flow(self) -> Floats:
        return self.steps.flow[0]

    @property
    def rain(self) -> Floats:
        return self.steps.rain[0]

    @property
    def wet(self) -> Bools:
        return self.steps.wet[0]

    def ahead(self, values: Floats) -> Floats:
        """(rows, leads): a column's values 1, 2, ... steps after each row; NaN past the end."""
        padded = np.concatenate([values[1:], np.full(self.site.leads, np.nan)])
        return sliding_window_view(padded, self.site.leads)

    def split(self, later_share: float) -> int:
        """The row after which lies `later_share` of the usable wet steps (or of all, if dry).

        Each part keeps a tenth of the usable steps at least.
        """
        usable = np.flatnonzero(np.isfinite(self.flow))
        wet = usable[self.wet[usable]]
        if not len(usable):
            return int(len(self) * (1 - later_share))
        row = np.quantile(wet if len(wet) else usable, 1 - later_share)
        return int(np.clip(row, *np.quantile(usable, [0.4, 0.9])))

    def states(self, model: Recursion, rows: Ints | None = None) -> Floats:
        """(rows, state): the state that a live cycle would have forecast from at each of these
        rows, which are in order; by default at all."""
        rows = np.arange(len(self)) if rows is None else rows
        state, revised = model.initial_state()[None], self.revised()[rows]
        settled = rows - revised * self.site.open_steps
        states = np.empty((len(rows), state.shape[1]))
        for lo in range(0, len(self), _CHUNK):
            passed = model.advance(state, self.steps[:, lo : lo + _CHUNK])[0]
            inside = (settled >= lo) & (settled < lo + _CHUNK)
            state, states[inside] = passed[-1:].copy(), passed[settled[inside] - lo]
            if (again := inside & revised).any():
                states[again] = model.advance(states[again], self.recent[rows[again]])[:, -1]
        return states

    def revised(self) -> Bools:
        """The rows whose open steps looked different at the time."""
        open_steps = self.site.open_steps
        revised = np.zeros(len(self), dtype=bool)
        if len(self) <= open_steps:
            return revised
        for name in ("flow", "upstream", "gauges", "rain", "temperature"):
            final = sliding_window_view(getattr(self.steps, name)[0, 1:], open_steps, axis=0)
            then = np.moveaxis(getattr(self.recent, name)[open_steps:], 1, -1)
            for age in range(open_steps):  # in turn, to spare memory
                same = np.isclose(final[..., age], then[..., age], 1e-12, 0, equal_nan=True)
                revised[open_steps:] |= ~same.all(axis=tuple(range(1, same.ndim)))
        return revised


def _as_known_then(record: InputRecord, site: Site, times: Ints) -> ObservedSteps:
    columns: dict[str, Any] = {}
    for lo in range(0, len(times), _CHUNK):
        part, _ = observe(record, site, times[lo : lo + _CHUNK], site.open_steps)
        for name, values in vars(part).items():
            if not lo:
                columns[name] = np.empty((len(times), *values.shape[1:]), values.dtype)
            columns[name][lo : lo + _CHUNK] = values
    return ObservedSteps(**columns)
