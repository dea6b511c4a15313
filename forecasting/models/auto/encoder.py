"""Turn states into the learners' inputs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from forecasting.arrays import Floats, Json
from forecasting.models.auto.features import Features, features
from forecasting.models.auto.tracker import TrackedState, Tracker
from forecasting.models.packing import pack, unpack
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.site import HOUR, MINUTE, Site

_LONGEST_SMOOTHING = 90 * MINUTE
_LINEAR_TO = 2.0


@dataclass(frozen=True)
class Encoder:
    tracker: Tracker
    smoothing: int
    sees_rain_ahead: bool
    centres: Floats
    gains: Floats
    """0 for a feature that never varied in training, as nothing was learnt about it."""

    @classmethod
    def for_history(cls, history: TrainingHistory) -> Self:
        """Its scaling is still to be set."""
        tracker, site = Tracker.for_history(history), history.site
        root = tracker.root(history.flow)
        lead, longest = site.steps_in(HOUR), site.steps_in(_LONGEST_SMOOTHING)
        window = np.lib.stride_tricks.sliding_window_view(root, longest + lead)
        window = window[np.isfinite(window).all(axis=1)]
        means = window[:, longest - 1 :: -1].cumsum(axis=1) / np.arange(1, longest + 1)
        smoothing = 1 + int(np.abs(means - window[:, -1:]).sum(axis=0).argmin())
        return cls(tracker, smoothing, history.future_rain != "none", np.empty(0), np.empty(0))

    def features(self, tracked: TrackedState, outlook: Outlook) -> Features:
        return features(tracked, outlook, self.tracker.site, self.smoothing, self.sees_rain_ahead)

    def scaled_to(self, values: Floats) -> Self:
        known = np.ma.masked_invalid(values.astype(float))
        centres, spread = known.mean(axis=0).filled(0), known.std(axis=0).filled(0)
        gains = (spread > 1e-4) / (spread + 1e-3)
        return replace(self, centres=centres.astype(np.float32), gains=gains.astype(np.float32))

    def inputs(self, values: Floats) -> Floats:
        """Standardised, and compressed far from the mean: a cloudburst must not extrapolate."""
        scaled = (values - self.centres) * (self.gains / np.float32(_LINEAR_TO))
        scaled[np.isnan(scaled)] = 0
        return np.arcsinh(scaled, out=scaled) * np.float32(_LINEAR_TO)

    def to_json(self) -> Json:
        return {
            "offsets": self.tracker.offsets,
            "scales": self.tracker.scales,
            "smoothing": self.smoothing,
            "sees_rain_ahead": self.sees_rain_ahead,
            "scaling": pack(np.array([self.centres, self.gains])),
        }

    @classmethod
    def from_json(cls, stored: Json, site: Site) -> Self:
        tracker = Tracker(site, stored["offsets"], stored["scales"])
        scaling = unpack(stored["scaling"])
        return cls(tracker, stored["smoothing"], stored["sees_rain_ahead"], *scaling)
