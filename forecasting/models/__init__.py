"""The registry of model families."""

from importlib import import_module

from forecasting.errors import InputError
from forecasting.models.base import Model

# Imported on first use, so that a command pays only for the families it touches.
FAMILIES = {
    "auto": "forecasting.models.auto:Auto",
    "persistence": "forecasting.models.persistence:Persistence",
    "arimax": "forecasting.models.arimax:Arimax",
    "greybox": "forecasting.models.greybox:Greybox",
    "gamlss": "forecasting.models.gamlss:Gamlss",
    "drywet": "forecasting.models.drywet:DryWet",
    "sarx": "forecasting.models.sarx:Sarx",
    "lstm": "forecasting.models.lstm:Lstm",
    "autocal": "forecasting.models.autocal:Autocal",
    "outputbias": "forecasting.models.outputbias:OutputBias",
}


def family(name: str) -> type[Model]:
    if name not in FAMILIES:
        raise InputError(f"unknown model '{name}': choose one of {', '.join(FAMILIES)}")
    module, _, attribute = FAMILIES[name].partition(":")
    model_type: type[Model] = getattr(import_module(module), attribute)
    return model_type
