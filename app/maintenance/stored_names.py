"""Follow a series' change of name in what is stored of models and cycles."""

from dataclasses import replace
from typing import Any

from forecasting.arrays import Json
from forecasting.issuing.cycle_state import CycleState

_HOLD_NAMES = ("series", "series_order", "gauges", "by_series")
"""A family must keep the names of series under these keys, at any depth of its parameters."""


def renamed_in_model(document: Json, old: str, new: str) -> Json:
    """One that reads both series is left as it is, since it cannot read one twice."""

    def swapped(names: Any) -> Any:
        if isinstance(names, dict):
            return {swapped(name): value for name, value in names.items()}
        if isinstance(names, list):
            return [swapped(name) for name in names]
        return new if names == old else names

    def walked(part: Any) -> Any:
        if isinstance(part, dict):
            return {k: (swapped if k in _HOLD_NAMES else walked)(v) for k, v in part.items()}
        return [walked(item) for item in part] if isinstance(part, list) else part

    if new in document["series"]:
        return document
    order = document.get("series_order") or sorted(document["series"])
    return dict(walked(document | {"series_order": order}))


def renamed_in_state(state: CycleState, old: str, new: str) -> CycleState:
    if state.profiles is None or old not in state.profiles.by_series:
        return state
    by_series = dict(state.profiles.by_series)
    by_series[new] = by_series.pop(old)
    return replace(state, profiles=replace(state.profiles, by_series=by_series))
