"""The ATS advice as an alert, beside what the plant really did."""

from collections.abc import Iterator

import numpy as np
import sqlalchemy as sa

from app.alerts.condition import Condition, Ending
from app.common.clock import iso
from app.context import Context
from app.documents.advice import PlantState, ground_of, tell, tell_end
from app.documents.why import why
from app.documents.wording import clock_text, duration_text, expected_at, flow_text
from app.settings.site import SiteSettings
from db import alerts, ats_reports, readings
from db.database import Row
from db.records import load_readings
from forecasting.issued import Ground
from forecasting.observations.flags import Flag
from forecasting.observations.quality import flag_readings
from forecasting.observations.rhythm import REACH, feed_rhythm
from forecasting.site import HOUR, Sensor

_REPORT_HOLDS_FOR = 12 * HOUR
"""Outside an alert. Operators forget to say that they have stopped."""


def ats_condition(forecast: Row, site: SiteSettings, plant: PlantState) -> Condition | Ending:
    if not forecast.alert:
        return Ending("ats", tell_end(forecast, site))
    expected, peak = expected_at(forecast), forecast.peak
    details = {
        "threshold": site.ats.threshold,
        "expected_at": expected and iso(expected),
        "probability": round(forecast.ats_probability or 0, 3),
        "expected_peak": peak and round(peak, 1),
    }
    # A chance can call for ATS while the median stays low.
    has_peak = forecast.valid_until is not None and (peak or 0) > site.ats.threshold
    peak_text = f" Expected peak {flow_text(peak, site)}." if has_peak else ""
    signs = f" {text[0].upper()}{text[1:]}." if (text := why(forecast, site)) else ""
    return Condition("ats", f"{tell(forecast, site, plant)}{peak_text}{signs}", details=details)


def plant_state(connection: sa.Connection, context: Context, site: str, now: int) -> PlantState:
    """From the `ats_state` series while that is alive; otherwise from the operators."""
    report = ats_reports.latest(connection, site)
    told = _reported(connection, report, now) if report else PlantState()
    sensor = next((s for s in context.sensors[site].values() if s.role == "ats_state"), None)
    measured = sensor and signalled_state(connection, site, sensor, now)
    if not measured or (measured.state == "stopped" and told.state == "declined"):
        return told
    return measured


def signalled_state(
    connection: sa.Connection, site: str, sensor: Sensor, now: int
) -> PlantState | None:
    """A series that repeats its value must keep coming. One of changes alone may rest for weeks."""
    series_id = readings.series_of(connection, site)[sensor.name].id
    since = min(readings.nth_time_before(connection, series_id, now, 3) or 0, now - REACH) - 1
    series = load_readings(connection, site, [sensor], since, now).series(sensor.name)
    times, values, flags = flag_readings(series, sensor, HOUR)
    times, running = times[flags == Flag.GOOD], values[flags == Flag.GOOD] >= 0.5
    if not len(times):
        return None
    repeats = (running[-3:][1:] == running[-3:][:-1]).any() or flags[-1] != Flag.GOOD
    if repeats and now - times[-1] > feed_rhythm(series, np.array([now])).patience(sensor)[0]:
        return None
    began = times[np.flatnonzero(np.diff(running, prepend=~running[0]))[-1]]
    return PlantState("running" if running[-1] else "stopped", float(began), sensor.name)


def _reported(connection: sa.Connection, report: Row, now: int) -> PlantState:
    """What was said of one storm is not taken for the next."""
    span = alerts.overlapping(connection, report.site, "ats", report.time, now)
    about = next((a for a in span if a.raised_at <= report.time + _REPORT_HOLDS_FOR), None)
    ended = (about.released_at or now) if about else report.time
    is_stale = len(span) > bool(about) or now - ended > _REPORT_HOLDS_FOR
    if is_stale or (report.action == "declined" and (about is None or about.released_at)):
        return PlantState()
    states = {"started": "running", "stopped": "stopped", "declined": "declined"}
    return PlantState._make((states[report.action], report.time, report.actor, report.reason))


def mismatch(
    connection: sa.Connection,
    forecast: Row,
    site: SiteSettings,
    plant: PlantState,
    changed_at: float,
) -> Iterator[Condition]:
    """Advice and reality have differed for too long. A plant that never reports is left alone."""
    ground, now = ground_of(forecast), forecast.issued_at
    lasted = now - max(changed_at, plant.since or 0)
    if lasted < site.ats.mismatch_after or forecast.alert == (plant.state == "running"):
        return
    advised = f"ATS has been advised since {clock_text(max(changed_at, 0), site)}"
    if not forecast.alert:
        if ground in (Ground.CLEAR, Ground.WATCH):
            message = f"ATS has run for {duration_text(lasted)} or more without being needed."
            yield Condition("ats_mismatch", message, "running")
    elif plant.state == "stopped":
        yield Condition(
            "ats_mismatch", f"{advised}, but {plant.source} says that it is off.", "off"
        )
    elif plant.state == "declined":
        if ground == Ground.HIGH_FLOW:
            message = f"{advised}, and flow is high, but it was declined: {plant.reason}"
            yield Condition("ats_mismatch", message, "off")
    elif ats_reports.latest(connection, forecast.site):
        yield Condition(
            "ats_mismatch", f"{advised}, and nobody has said that it was started.", "off"
        )
