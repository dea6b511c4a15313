"""Outflow advice for a network of basins, as a document and as flat numbers."""

from pydantic import BaseModel, Field

from app.documents.times import Time
from app.settings.network import NetworkSettings
from db.database import Row
from forecasting.arrays import Json
from forecasting.control.advice import Fallback

FALLBACKS = (
    "0 for a plan. Else why it is equal filling: 1 a stale level, 2 no model, 3 a failed solve, "
    "4 missing rain."
)
NO_ADVICE = "There is no current advice."
_WHY = {
    Fallback.LEVEL_STALE: "there is no fresh level of {stale}",
    Fallback.NO_MODEL: "the active model does not know these basins, so train a new one",
    Fallback.SOLVE_FAILED: "no plan could be worked out",
    Fallback.RAIN_MISSING: "rain data is missing",
}


class PlannedOutflow(BaseModel):
    until: Time = Field(description="The end of a period, which begins where the last one ends.")
    outflow: float = Field(description="m3/h. Later cycles will revise all but the first.")


class Risk(BaseModel):
    overflow_probability: float | None = Field(
        None, description="Within the horizon, if the advice is followed; null in a fallback."
    )
    overflow_volume: float | None = Field(None, description="The m3 expected to overflow.")


class BasinAdvice(Risk):
    name: str = Field(description="As in the settings.")
    to: str = Field(description="The basin that it drains to, or `plant`.")
    volume: float = Field(description="The m3 that it holds when full.")
    filling: float | None = Field(description="The share in use; null if its level is stale.")
    outflow: float | None = Field(description="m3/h: the advice.")
    measured_outflow: float | None = Field(description="m3/h in the last step.")
    plan: list[PlannedOutflow] = Field(description="The outflows over the horizon.")


class PlantLoad(Risk):
    capacity: float = Field(description="m3/h that it is taken to treat. More overflows.")
    under_ats: bool = Field(description="It has reported ATS for at least `ats.activation`.")


class NetworkAdvice(BaseModel):
    valid: bool = Field(description="Cycles are running, and every level is fresh.")
    issued_at: Time | None = Field(description="Null before the first cycle with this network.")
    fallback: int | None = Field(description=f"{FALLBACKS} Null without advice.")
    summary: str = Field(description="What the advice rests on, in a sentence.")
    plant: PlantLoad = Field(description="Where the basins end.")
    basins: list[BasinAdvice] = Field(description="In the order of the settings.")


def network_advice(settings: NetworkSettings, forecast: Row | None) -> NetworkAdvice:
    """As it stood when it was issued."""
    stored = forecast and forecast.outflows
    if not (forecast and stored and set(stored["basins"]) == set(settings.basins)):
        return NetworkAdvice(
            valid=False,
            issued_at=None,
            fallback=None,
            summary=NO_ADVICE,
            plant=PlantLoad(capacity=settings.capacity, under_ats=False),
            basins=[_basin(settings, name, {}, []) for name in settings.basins],
        )
    ends = [forecast.issued_at + end for end in stored["ends"]]
    basins = [_basin(settings, name, stored["basins"][name], ends) for name in settings.basins]
    fallback, under_ats = Fallback(stored["fallback"]), stored["under_ats"]
    summary = "These outflows give the least expected cost of overflow."
    if fallback:
        stale = ", ".join(basin.name for basin in basins if basin.filling is None)
        summary = f"Equal filling is advised, as {_WHY[fallback].format(stale=stale)}."
    capacity = (under_ats and settings.ats_capacity) or settings.capacity
    return NetworkAdvice(
        valid=fallback != Fallback.LEVEL_STALE,
        issued_at=forecast.issued_at,
        fallback=fallback,
        summary=summary,
        plant=PlantLoad(capacity=capacity, under_ats=under_ats, **stored["plant"]),
        basins=basins,
    )


def _basin(settings: NetworkSettings, name: str, stored: Json, ends: list[int]) -> BasinAdvice:
    basin = settings.basins[name]
    volume, held = basin.points[-1][1], stored.get("stored")
    plan = [PlannedOutflow(until=end, outflow=stored["plan"][k]) for k, end in enumerate(ends)]
    return BasinAdvice(
        name=name,
        to=basin.to,
        volume=volume,
        filling=None if held is None else round(held / volume, 3),
        outflow=plan[0].outflow if plan else None,
        measured_outflow=stored.get("measured_outflow"),
        plan=plan,
        overflow_probability=stored.get("overflow_probability"),
        overflow_volume=stored.get("overflow_volume"),
    )


def flat_numbers(advice: NetworkAdvice) -> dict[str, float]:
    """As it stood when it was issued. What is unknown is -1."""
    numbers = {
        "valid": int(advice.valid),
        "fallback": advice.fallback,
        "issued_epoch": int(advice.issued_at or 0),
        "age_s": 0,
        "capacity": advice.plant.capacity,
        "bypass_probability": advice.plant.overflow_probability,
    }
    for basin in advice.basins:
        for key in ("outflow", "filling", "overflow_probability"):
            numbers[f"{basin.name}_{key}"] = getattr(basin, key)
    return {key: -1 if value is None else value for key, value in numbers.items()}
