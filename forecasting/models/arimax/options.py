"""The settings of the `arimax` family."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from forecasting.models.base import Options

ObjectiveName = Literal["sse", "sc"]
OptimiserName = Literal["lm", "dds", "nelder-mead"]

_Order = Annotated[int, Field(ge=0, le=24)]
_Lags = Annotated[int, Field(ge=0, le=144)]


class ArimaxOptions(Options):
    """A setting left at "auto" is searched, or with a fixed structure is as published."""

    search: Literal["quick", "full"] = Field(
        "quick", description="quick follows the cross-correlation; full adds the published grid"
    )
    structure: tuple[_Order, Annotated[int, Field(ge=0, le=1)], _Order, _Lags, _Lags] | None = (
        Field(None, description="p, d, q, rn and rlag, in steps, to use instead of searching")
    )
    objective: Literal["auto", "sse", "sc"] = Field(
        "auto", description="one-step (sse) or multi-step (sc) squared error; auto tries both"
    )
    optimiser: OptimiserName = Field(
        "lm", description="Levenberg-Marquardt, dynamically dimensioned search or Nelder-Mead"
    )
    upstream: Literal["auto", "forecast", "hold", "none"] = Field(
        "auto", description="how upstream series go on beyond the issue time; none leaves them out"
    )
    harmonics: Annotated[int, Field(ge=0, le=6)] | Literal["auto"] = Field(
        "auto", description="the number of harmonics in the daily pattern"
    )
    rain_limit: Annotated[float, Field(gt=0, allow_inf_nan=False)] | Literal["auto", "none"] = (
        Field("auto", description="mm/h beyond which heavier rain adds no more flow")
    )

    @field_validator("structure", mode="before")
    @classmethod
    def _five_numbers(cls, value: Any) -> Any:
        parts = value.strip("()[] ").split(",") if isinstance(value, str) else value
        if parts is not None and not (isinstance(parts, list | tuple) and len(parts) == 5):
            raise ValueError("give five whole numbers p,d,q,rn,rlag, such as 4,1,3,4,5")
        return parts

    @property
    def objectives(self) -> tuple[ObjectiveName, ...]:
        if self.objective != "auto":
            return (self.objective,)
        return ("sse",) if self.structure else ("sse", "sc")

    @property
    def upstream_treatment(self) -> Literal["forecast", "hold", "none"]:
        if self.upstream != "auto":
            return self.upstream
        return "none" if self.structure else "forecast"
