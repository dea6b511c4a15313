"""Outflow advice for a network of basins."""

from fastapi import HTTPException, Request, Response
from pydantic import BaseModel, Field

from app.api.access import TheService, guarded_router, needs
from app.api.scada import flat_response, polled
from app.documents.times import Time
from app.live.service import Service
from forecasting.control.advice import Fallback

router = guarded_router("Network")

_NONE = -1
_WHY = {
    Fallback.LEVEL_STALE: "there is no fresh level of {stale}",
    Fallback.NO_MODEL: "the active model does not know these basins, so train a new one",
    Fallback.SOLVE_FAILED: "no plan could be worked out",
    Fallback.RAIN_MISSING: "rain data is missing",
}
_KEYS = {
    "valid": "1 if the rest can be believed: cycles are running, and every level is fresh.",
    "fallback": "0 for a plan. Else why it is equal filling: 1 a stale level, 2 no model, "
    "3 a failed solve, 4 missing rain.",
    "issued_epoch": "When the advice was issued, in Unix seconds.",
    "age_s": "How many seconds ago that was.",
    "capacity": "m3/h that the plant is taken to treat.",
    "bypass_probability": "That the plant is sent more than that within the horizon; -1 for none. "
    "Then come, for each basin B in the order of the settings, B_outflow in m3/h, B_filling and "
    "B_overflow_probability, each -1 if unknown.",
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
    fallback: int = Field(description=_KEYS["fallback"])
    summary: str = Field(description="What the advice rests on, in a sentence.")
    plant: PlantLoad = Field(description="Where the basins end.")
    basins: list[BasinAdvice] = Field(description="In the order of the settings.")


def _advice(service: Service, site: str) -> NetworkAdvice:
    if (settings := service.context.settings.sites[site].network) is None:
        raise HTTPException(409, f"site '{site}' has no network of basins in its settings")
    snapshot, now = service.poll_cache.snapshots[site], service.context.clock.now()
    row, stored = snapshot.forecast, snapshot.forecast and snapshot.forecast.outflows
    if not (row and stored and set(stored["basins"]) == set(settings.basins)):
        row, stored = None, {"fallback": Fallback.LEVEL_STALE, "basins": {}, "plant": {}}
    basins = []
    for name, basin in settings.basins.items():
        own, volume = stored["basins"].get(name, {}), basin.points[-1][1]
        ends = [row.issued_at + end for end in stored["ends"]] if row else []
        plan = [PlannedOutflow(until=t, outflow=own["plan"][k]) for k, t in enumerate(ends)]
        basins.append(
            BasinAdvice(
                name=name,
                to=basin.to,
                volume=volume,
                filling=None if own.get("stored") is None else round(own["stored"] / volume, 3),
                outflow=plan[0].outflow if plan else None,
                measured_outflow=own.get("measured_outflow"),
                plan=plan,
                overflow_probability=own.get("overflow_probability"),
                overflow_volume=own.get("overflow_volume"),
            )
        )
    fallback, under_ats = Fallback(stored["fallback"]), stored.get("under_ats", False)
    cycle = service.context.settings.sites[site].cycle
    is_current = row is not None and snapshot.is_current(now)
    valid = is_current and fallback != Fallback.LEVEL_STALE and now <= stored["fresh_until"] + cycle
    if is_current and fallback:
        stale = ", ".join(basin.name for basin in basins if basin.filling is None)
        summary = f"Equal filling is advised, as {_WHY[fallback].format(stale=stale)}."
    elif valid:
        summary = "These outflows give the least expected cost of overflow."
    else:
        summary = "There is no current advice."
    capacity = (under_ats and settings.ats_capacity) or settings.capacity
    return NetworkAdvice(
        valid=valid,
        issued_at=row.issued_at if row else None,
        fallback=fallback,
        summary=summary,
        plant=PlantLoad(capacity=capacity, under_ats=under_ats, **stored["plant"]),
        basins=basins,
    )


@router.get("/sites/{site}/network/scada", **polled(_KEYS))
async def network_scada(request: Request) -> Response:
    """Flat numbers under fixed keys, never null. Act on them only while `valid` is 1."""
    service, site = request.app.state.service, request.path_params["site"]
    advice = _advice(service, site)
    issued = int(advice.issued_at or 0)
    numbers = {
        "valid": int(advice.valid),
        "fallback": advice.fallback,
        "issued_epoch": issued,
        "age_s": int(service.context.clock.now() - issued),
        "capacity": advice.plant.capacity,
        "bypass_probability": advice.plant.overflow_probability,
    }
    for basin in advice.basins:
        for key in ("outflow", "filling", "overflow_probability"):
            numbers[f"{basin.name}_{key}"] = getattr(basin, key)
    return flat_response({k: _NONE if v is None else v for k, v in numbers.items()}, request)


@router.get("/sites/{site}/network", openapi_extra=needs("reader"))
def network_advice(site: str, service: TheService) -> NetworkAdvice:
    """Each basin's advised outflow, filling and risk. Nothing is written to plant controls."""
    return _advice(service, site)
