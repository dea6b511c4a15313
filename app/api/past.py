"""A site's past, as the routes that look back read it."""

from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from app.context import Context
from app.intake.feeds import judged_record
from db import rain_forecasts
from forecasting.observations.record import InputRecord, RainForecasts
from forecasting.observations.steps import ObservedSteps, observe
from forecasting.observations.weather import WET_AFTER_RAIN
from forecasting.site import DAY, HOUR


def past_record(
    connection: sa.Connection, context: Context, site: str, since: float, until: float
) -> InputRecord:
    record = judged_record(
        connection, context, site, context.sensors[site], since - WET_AFTER_RAIN, until
    )
    forecasts = rain_forecasts.load(connection, site, since - DAY, until + HOUR)
    return replace(record, rain_forecasts=RainForecasts(forecasts))


def with_hindsight(
    record: InputRecord, context: Context, site: str, since: float, end: int
) -> ObservedSteps:
    """The steps that end in (since, end], late readings included."""
    inputs = context.sites[site]
    count, lead_in = inputs.steps_in(end - since), inputs.steps_in(WET_AFTER_RAIN)
    beyond = max(0, min(context.clock.stamp() - end, HOUR) // inputs.step)
    as_of = np.array([end + beyond * inputs.step])
    steps, _ = observe(record.without_delays(), inputs, as_of, lead_in + count + beyond)
    return steps[:, lead_in : lead_in + count]
