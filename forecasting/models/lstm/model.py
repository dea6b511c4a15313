"""The lstm family behind the model interface."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from pydantic import Field

from forecasting.arrays import Floats, Json
from forecasting.models.base import Executor, Forecast, Model, Options
from forecasting.models.gaps import widening_for_gaps
from forecasting.models.johnson import JohnsonSU, copula_of
from forecasting.models.lstm.inputs import Reader
from forecasting.models.lstm.network import Network
from forecasting.models.lstm.training import DROPOUTS, UNITS, Examples, ranked, trained
from forecasting.models.packing import pack, unpack
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import Site

_PATHS = 200


class LstmOptions(Options):
    steps: int = Field(6, ge=1, le=48, description="Recent steps of each series that it reads.")
    units: int | None = Field(None, ge=2, le=256, description="Unset, chosen on later data.")
    dropout: float | None = Field(None, ge=0, le=0.9, description="Unset, chosen on later data.")


@dataclass(frozen=True, eq=False)
class Lstm(Model):
    options_type = LstmOptions

    site: Site
    reader: Reader
    network: Network
    copula: Floats
    dropout: float
    trials: list[Json]

    @classmethod
    def fit(cls, history: TrainingHistory, options: LstmOptions, workshop: Executor) -> Self:
        reader = Reader.fit(history, options.steps)
        examples, trials = Examples.of(history, reader), []
        units = [options.units] if options.units else UNITS
        shapes = list(product(units, DROPOUTS if options.dropout is None else [options.dropout]))
        if len(shapes) > 1:
            trials = ranked(examples, history, shapes, workshop.part(0, 0.85))
            shapes = [(trials[0]["units"], trials[0]["dropout"])]
        workshop.progress(0.85, "training")
        network = trained(examples, *shapes[0])
        copula = copula_of(network.distribution(examples.inputs).normal_scores(examples.changes))
        return cls(history.site, reader, network, copula.astype(np.float32), shapes[0][1], trials)

    def refit(self, history: TrainingHistory, options: LstmOptions, workshop: Executor) -> Self:
        chosen = {"units": self.network.units, "dropout": self.dropout}
        kept = LstmOptions(**chosen | options.model_dump(exclude_none=True))
        return replace(self.fit(history, kept, workshop), trials=self.trials)

    def parameters(self) -> Json:
        return {
            "reader": self.reader.to_json(),
            "layers": [pack(layer) for layer in self.network.layers],
            "copula": pack(self.copula),
            "dropout": self.dropout,
            "trials": self.trials,
        }

    @classmethod
    def restore(cls, site: Site, parameters: Json) -> Self:
        return cls(
            site,
            Reader.from_json(parameters["reader"], site),
            Network([unpack(layer) for layer in parameters["layers"]]),
            unpack(parameters["copula"]),
            parameters["dropout"],
            parameters["trials"],
        )

    def describe(self) -> Json:
        units, steps = self.network.units, self.reader.filler.lags
        return {
            "summary": f"An LSTM of {units} units over the last {steps} steps of every series",
            "units": units,
            "dropout": self.dropout,
            "reads_rain_forecasts": self.reader.reads_rain_forecasts,
            "trials": self.trials,
        }

    def initial_state(self) -> Floats:
        return self.reader.filler.initial_state()

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        return self.reader.filler.advance(states, steps)

    def forecast(self, states: Floats, outlook: Outlook) -> Forecast:
        filler, unit = self.reader.filler, self.reader.spreads[0]
        change = self.network.distribution(self.reader.inputs(states, outlook))
        highest = filler.highest(states)
        mean = np.clip(filler.lagged(states)[:, 0, :1] + unit * change.mean, 0, highest)
        widening = widening_for_gaps(change.scale, *filler.ages(states), self.site)
        flow = JohnsonSU(mean, unit * change.scale * widening, change.skew, change.tail)
        return flow.forecast(self.copula, outlook.seeds, _PATHS, highest[..., None])
