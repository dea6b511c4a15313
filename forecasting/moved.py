"""Keeps the names that modules, classes and arguments had in release 0.1 working."""

import sys
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar, cast

MOVED = {
    "forecasting.fitted": ["issuing.fitted_model"],
    "forecasting.forecaster": ["issuing.forecaster"],
    "forecasting.hindcast": ["training.hindcast"],
    "forecasting.history": ["observations.history"],
    "forecasting.memory": ["issuing.cycle_state"],
    "forecasting.models.drywet.correction": ["models.correction"],
    "forecasting.models.gamlss.johnson": ["models.johnson"],
    "forecasting.models.gamlss.state": ["models.gap_filler"],
    "forecasting.quality": ["observations.quality"],
    "forecasting.quantities": ["observations.flags", "site"],
    "forecasting.record": ["observations.record"],
    "forecasting.seeds": ["models.draws", "observations.outlook"],
    "forecasting.simulator": ["simulation.plant"],
    "forecasting.steps": ["observations.steps", "observations.outlook"],
    "forecasting.verification": ["scores.verification"],
    "forecasting.weather": ["observations.weather"],
}
"""The documented modules, and those needed to call them; each with where its contents are now."""

_FORMER_NAMES = {
    "CycleState": "Memory",
    "InputRecord": "Record",
    "ObservedSteps": "Steps",
    "SettledState": "Settled",
    "TrainingHistory": "History",
}
_PRESENT_KEYWORDS = {"memory": "cycle_state", "workshop": "executor"}

_Function = TypeVar("_Function", bound=Callable[..., Any])


def takes_former_keywords(function: _Function) -> _Function:
    """Lets callers go on naming a renamed argument as they did."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        renamed = {_PRESENT_KEYWORDS.get(name, name): value for name, value in keywords.items()}
        return function(*arguments, **renamed)

    return cast(_Function, call)


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__]:
            for name, value in vars(import_module(f"forecasting.{home}")).items():
                if not name.startswith("_"):
                    vars(module).update({name: value, _FORMER_NAMES.get(name, name): value})


sys.meta_path.append(_MovedModules())
