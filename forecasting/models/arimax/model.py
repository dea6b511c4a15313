"""The `arimax` family behind the model interface."""

from typing import Self

from forecasting.arrays import Floats, Json
from forecasting.models.arimax import description, fitting
from forecasting.models.arimax.equation import Equation
from forecasting.models.arimax.options import ArimaxOptions, ObjectiveName
from forecasting.models.arimax.predictor import Predictor
from forecasting.models.arimax.uncertainty import Uncertainty
from forecasting.models.base import Executor, Forecast, Model
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import HOUR, Site


class Arimax(Model):
    """Flow as a linear function of its own past, past errors, rain and upstream series."""

    options_type = ArimaxOptions

    def __init__(
        self, predictor: Predictor, uncertainty: Uncertainty, objective: ObjectiveName, search: Json
    ) -> None:
        super().__init__(predictor.site)
        self.predictor, self.uncertainty = predictor, uncertainty
        self.objective, self.search = objective, search

    @classmethod
    def fit(cls, history: TrainingHistory, options: ArimaxOptions, workshop: Executor) -> Self:
        choice = fitting.choose(history, options, workshop.part(0, 0.95))
        workshop.progress(0.95, "measuring ARIMAX errors")
        search = {
            "models_compared": len(choice.candidates),
            "leaderboard": description.leaderboard(choice.candidates),
        }
        uncertainty = Uncertainty.fit(choice.predictor, history)
        return cls(choice.predictor, uncertainty, choice.objective, search)

    def refit(self, history: TrainingHistory, options: ArimaxOptions, workshop: Executor) -> Self:
        if options.structure not in (None, self._structure):
            return self.fit(history, options, workshop)
        workshop.progress(0, "refitting ARIMAX")
        predictor = fitting.reestimate(self.predictor, history, self.objective, options.optimiser)
        uncertainty = Uncertainty.fit(predictor, history)
        return type(self)(predictor, uncertainty, self.objective, self.search)

    def parameters(self) -> Json:
        upstream = self.predictor.inputs.upstream
        return {
            "inflow": self.predictor.inflow.to_json(),
            "upstream": [{"series": name} | each.to_json() for name, each in upstream.items()],
            "uncertainty": self.uncertainty.to_json(),
            "objective": self.objective,
            "search": self.search,
        }

    @classmethod
    def restore(cls, site: Site, parameters: Json) -> Self:
        upstream = {each["series"]: Equation.from_json(each) for each in parameters["upstream"]}
        return cls(
            Predictor(site, Equation.from_json(parameters["inflow"]), upstream),
            Uncertainty.from_json(parameters["uncertainty"], site.leads),
            parameters["objective"],
            parameters["search"],
        )

    @property
    def _structure(self) -> tuple[int, ...]:
        """As the option states it."""
        structure = self.predictor.inflow.structure
        return structure.p, structure.d, structure.q, *structure.rain

    def describe(self) -> Json:
        limit = self.predictor.inflow.structure.rain_limit
        return {
            "summary": description.summary(self.predictor, self.objective),
            "structure": ",".join(map(str, self._structure)),
            "objective": self.objective,
            "rain_limit_mm_h": limit and round(limit * HOUR / self.site.step, 2),
            "coefficients": description.coefficient_table(self.predictor),
        } | self.search

    def initial_state(self) -> Floats:
        return self.predictor.initial_state()

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        return self.predictor.advance(states, steps)

    def forecast(self, states: Floats, outlook: Outlook) -> Forecast:
        return self.uncertainty.forecast(self.predictor, states, outlook)

    def expected(self, states: Floats, outlook: Outlook) -> Floats:
        return self.predictor.expected(states, outlook)
