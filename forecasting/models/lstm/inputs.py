"""What the LSTM reads: the last steps of every series, the calendar, and any rain forecast."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecasting.arrays import Floats, Json, ladder
from forecasting.errors import TrainingError
from forecasting.models.gap_filler import GapFiller
from forecasting.models.rain_forecast import leads_covered
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.site import DAY, HOUR, Site

_YEAR = 365.25 * DAY
_RAIN_WINDOWS = 5


@dataclass(frozen=True)
class Reader:
    filler: GapFiller
    centres: Floats
    spreads: Floats
    """Of each series in training, the inflow first."""
    periods: list[float]
    """The year is among them only with a year of history."""
    reads_rain_forecasts: bool

    @classmethod
    def fit(cls, history: TrainingHistory, steps: int) -> Self:
        flow = history.flow[np.isfinite(history.flow)]
        if not len(flow) or np.ptp(flow) <= 1e-9 * np.abs(flow).max():
            raise TrainingError("the good flow never changes, so lstm has nothing to learn")
        values = np.ma.masked_invalid(np.column_stack([history.flow, history.steps.upstream[0]]))
        spreads = values.std(axis=0).filled(0)
        return cls(
            GapFiller.fit(history, steps),
            values.mean(axis=0).filled(0),
            np.where(spreads > 0, spreads, 1),
            [DAY, 7 * DAY, _YEAR][: 2 + (len(flow) * history.site.step >= 0.9 * _YEAR)],
            bool(np.isfinite(history.outlook.rain[:, 0]).any()),
        )

    def to_json(self) -> Json:
        arrays = {"centres": self.centres.tolist(), "spreads": self.spreads.tolist()}
        return vars(self) | arrays | {"filler": self.filler.to_json()}

    @classmethod
    def from_json(cls, stored: Json, site: Site) -> Self:
        centres, spreads = np.array([stored["centres"], stored["spreads"]], dtype=float)
        filler = GapFiller.from_json(stored["filler"], site)
        return cls(filler, centres, spreads, stored["periods"], stored["reads_rain_forecasts"])

    def inputs(self, states: Floats, outlook: Outlook) -> Floats:
        """(issues, steps, features), the oldest step first."""
        filler, step = self.filler, self.filler.site.step
        series = (filler.lagged(states).swapaxes(1, 2) - self.centres) / self.spreads
        # Changes from step to step are too small beside the level for the gates to find quickly.
        since = np.arcsinh(5 * (series - series[:, :1]))
        local = outlook.local[:, :1] - step * np.arange(1, filler.lags + 1)
        turns = 2 * np.pi * (local[..., None] / self.periods % 1)
        rain = np.sqrt(filler.lagged_rain(states).clip(0) * (HOUR / step))
        parts = [np.arcsinh(series), since, rain, np.sin(turns), np.cos(turns)]
        if self.reads_rain_forecasts:
            parts.append(np.repeat(self._coming(states, outlook)[:, None], filler.lags, axis=1))
        return np.dstack(parts)[:, ::-1]

    def _coming(self, states: Floats, outlook: Outlook) -> Floats:
        """The rain in ever longer stretches ahead, and the share of the leads that are forecast."""
        site = self.filler.site
        edges = ladder(site.leads + 1, _RAIN_WINDOWS + 1) - 1
        depths = np.add.reduceat(self.filler.rain_ahead(states, outlook), edges[:-1], axis=1)
        rates = depths / np.diff(edges) * (HOUR / site.step)
        return np.column_stack([np.sqrt(rates), leads_covered(outlook.rain) / site.leads])
