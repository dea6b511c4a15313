"""What if it rains?"""

import numpy as np
from fastapi import HTTPException
from pydantic import BaseModel, Field

from app.api.access import TheService, guarded_router, needs
from app.api.params import Body
from app.documents.forecasts import ForecastStep, ModelReference, forecast_steps
from app.documents.times import Time
from app.intake.feeds import judged_record
from app.jobs.active_models import load_model
from db import forecasts, sites
from forecasting.errors import InputError
from forecasting.issuing.consequences import consequences
from forecasting.issuing.what_if import spread_evenly, what_if
from forecasting.models.base import WARM_UP, Forecast
from forecasting.site import MINUTE, Site

router = guarded_router("Forecasts")


class Rain(Body):
    rain_mm: float = Field(ge=0, le=300, description="It falls evenly, and no other rain does.")
    minutes: int = Field(60, ge=1, le=2880, description="How long it lasts.")
    starts_in_min: int = Field(0, ge=0, le=2880, description="From the end of the last step.")


class WhatIf(BaseModel):
    issued_at: Time = Field(description="The end of the last step.")
    model: ModelReference = Field(description="The active model, which gave both forecasts.")
    rain: list[float] = Field(description="mm assumed in each step of the horizon.")
    steps: list[ForecastStep] = Field(description="If that rain falls.")
    steps_if_dry: list[ForecastStep] = Field(description="If none does.")


@router.post("/admin/sites/{site}/what-if", openapi_extra=needs("engineer"))
def ask_what_if(site: str, body: Rain, service: TheService) -> WhatIf:
    """The forecast from now, if given rain falls. Nothing is stored, and no alert is raised."""
    context = service.context
    inputs = context.sites[site]
    if (body.starts_in_min + body.minutes) * MINUTE > inputs.horizon:
        raise InputError(
            f"the rain must end within the horizon of {inputs.horizon // MINUTE} minutes"
        )
    time = inputs.last_step_end(context.clock.stamp())
    with context.database.read() as connection:
        model = load_model(connection, inputs, sites.get(connection, site).active_model_id)
        if not (model.fitted and model.fitted.model.site.gauges and model.fitted.model.needs_rain):
            raise HTTPException(409, f"'{site}' has no active model that follows the rain")
        names = context.sensors[site]
        record = judged_record(connection, context, site, names, time - WARM_UP, time)
    depths = spread_evenly(body.rain_mm, body.starts_in_min * MINUTE, body.minutes * MINUTE, inputs)
    wet, dry = what_if(record, model.fitted.model, time, depths)
    return WhatIf(
        issued_at=time,
        model=ModelReference(id=model.id, family=model.fitted.family, version=model.version),
        rain=np.round(depths, 3).tolist(),
        steps=_steps(wet, time, inputs),
        steps_if_dry=_steps(dry, time, inputs),
    )


def _steps(forecast: Forecast, time: int, site: Site) -> list[ForecastStep]:
    implied = consequences(forecast, np.zeros(1), np.zeros(1), site)
    columns = (implied[name][0] for name in forecasts.Leads._fields[1:])
    return forecast_steps(time, forecasts.Leads(site.step * (site.published_columns + 1), *columns))
