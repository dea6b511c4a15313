"""A forecast as others receive it."""

from pydantic import BaseModel, Field

from app.documents.advice import ground_of, tell
from app.documents.storm_end import storm_end
from app.documents.times import Time
from app.documents.why import why
from app.documents.wording import expected_at
from app.settings.site import SiteSettings
from db import forecasts
from db.database import Row
from forecasting.arrays import Floats
from forecasting.issued import EXPLANATIONS, QUANTILE_NAMES, Reason
from forecasting.scores.frames import published


class ModelReference(BaseModel):
    id: int | None = Field(description="Null when the untrained fallback ran.")
    family: str = Field(description="Such as `auto`.")
    version: int | None = Field(description="Counted from 1 at each site.")


class Degradation(BaseModel):
    code: str = Field(description="Such as `rain_missing`.")
    message: str = Field(description="The same in words.")


class ForecastStep(BaseModel):
    lead_min: int = Field(description="From the issue time to the end of the step.")
    time: Time = Field(description="The end of the step.")
    mean: float = Field(description="m3/h")
    quantiles: dict[str, float] = Field(description="m3/h, under q05 to q95.")
    p_exceed: float = Field(description="The chance that the step is above the ATS threshold.")
    volume_mean: float = Field(description="m3 from the issue time to the end of this step.")
    volume_quantiles: dict[str, float] = Field(description="m3, under q05 to q95.")


class AtsOutlook(BaseModel):
    active: bool = Field(description="Whether ATS is advised.")
    threshold: float = Field(description="m3/h: sustained flow above it needs ATS.")
    probability: float | None = Field(
        description="That a sustained exceedance begins within the time ATS needs."
    )
    expected_at: Time | None = Field(
        description="When flow is likeliest to pass the threshold, if it does."
    )
    expected_peak: float | None = Field(description="The highest of the median and the flow now.")
    reason: str = Field(description="The ground of the advice; see docs/ats.md.")
    explanation: str = Field(description="The same in words, as on the page.")
    valid: bool = Field(description="Whether the advice could be believed when it was issued.")
    held_until: Time | None = Field(description="When a wait for release, evidence or rest ends.")
    why: str | None = Field(description="The rain and upstream signs; null on a quiet day.")
    expected_end: Time | None = Field(
        description="While ATS is advised: from when the median stays below the threshold. "
        "Null if it never passes it, or is still above at the horizon."
    )
    volume_to_come: float | None = Field(
        description="m3 until `expected_end`, or until the horizon if the storm outlasts that."
    )


class OverflowRisk(BaseModel):
    probability: float = Field(description="That the basin overflows within the horizon.")
    expected_volume: float = Field(description="m3: the mean over all paths.")
    expected_cost: float = Field(description="That volume times the basin's `unit_cost`.")


class ForecastDocument(BaseModel):
    site: str = Field(description="The site's name in the settings.")
    issued_at: Time = Field(description="It uses only what had arrived by then.")
    model: ModelReference = Field(description="What made it.")
    trusted: bool = Field(description="Whether the inputs were fresh enough at the issue time.")
    degraded: bool = Field(description="Whether there are `reasons`.")
    reasons: list[Degradation] = Field(description="Why it is worse than it could be.")
    wet_weather: bool = Field(description="During rain, and for 12 hours after.")
    flow: float | None = Field(
        description="m3/h: the newest good reading, or a doubted one that is high."
    )
    flow_time: Time | None = Field(description="The time of `flow`.")
    ats: AtsOutlook = Field(description="The advice.")
    overflow: OverflowRisk | None = Field(description="Null at a site without a basin.")
    steps: list[ForecastStep] = Field(
        description="Every step to 12 h, then one an hour, and the last. "
        "Empty if nothing could be said."
    )


def degradations(reasons: int) -> list[Degradation]:
    return [
        Degradation(code=str(reason.name).lower(), message=EXPLANATIONS[reason])
        for reason in Reason(reasons)
    ]


def overflow_risk(row: Row, site: SiteSettings) -> OverflowRisk | None:
    if site.basin is None or row.overflow_probability is None:
        return None
    return OverflowRisk(
        probability=round(row.overflow_probability, 3),
        expected_volume=round(row.overflow_volume, 1),
        expected_cost=round(row.overflow_volume * site.basin.unit_cost, 1),
    )


def ats_document(row: Row, site: SiteSettings) -> AtsOutlook:
    end = storm_end(row, site)
    return AtsOutlook(
        active=row.alert,
        threshold=site.ats.threshold,
        probability=round(row.ats_probability or 0, 3) if row.packed else None,
        expected_at=expected_at(row),
        expected_peak=row.peak and round(row.peak, 1),
        reason=ground_of(row).name.lower(),
        explanation=tell(row, site).detail,
        valid=row.trusted if row.ground is None else row.valid_until is not None,
        held_until=row.held_until,
        why=why(row, site),
        expected_end=end.time if end and end.is_over else None,
        volume_to_come=end and round(end.volume),
    )


def forecast_steps(issued_at: int, leads: forecasts.Leads) -> list[ForecastStep]:
    def named(quantiles: Floats) -> dict[str, float]:
        return dict(zip(QUANTILE_NAMES, published(quantiles).tolist(), strict=True))

    means, volumes = published(leads.mean).tolist(), published(leads.volume_mean).tolist()
    return [
        ForecastStep(
            lead_min=seconds // 60,
            time=issued_at + seconds,
            mean=means[k],
            quantiles=named(leads.quantiles[k]),
            p_exceed=round(float(leads.p_exceed[k]), 3),
            volume_mean=volumes[k],
            volume_quantiles=named(leads.volume_quantiles[k]),
        )
        for k, seconds in enumerate(leads.seconds.tolist())
    ]


def forecast_document(row: Row, site: SiteSettings) -> ForecastDocument:
    fell_back = bool(row.reasons & Reason.MODEL_FAILED)
    return ForecastDocument(
        site=row.site,
        issued_at=row.issued_at,
        model=ModelReference(id=None, family="persistence", version=None)
        if fell_back
        else ModelReference(id=row.model_id, family=row.family, version=row.model_version),
        trusted=row.trusted,
        degraded=bool(row.reasons),
        reasons=degradations(row.reasons),
        wet_weather=row.wet,
        flow=row.flow,
        flow_time=row.flow_time,
        ats=ats_document(row, site),
        overflow=overflow_risk(row, site),
        steps=forecast_steps(row.issued_at, forecasts.leads(row)),
    )
