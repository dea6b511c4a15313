"""The figures that stand under the headline, worded by the ground of the advice."""

from pydantic import BaseModel, Field

from app.documents.advice import ground_of
from app.documents.storm_end import StormEnd, storm_end
from app.documents.times import Time
from app.documents.wording import (
    ahead_text,
    chance_text,
    clock_text,
    duration_text,
    expected_at,
    flow_text,
)
from app.settings.site import SiteSettings
from db import forecasts
from db.database import Row
from forecasting.ats.chance import LOOKS_BEYOND_ACTIVATION
from forecasting.issued import MEDIAN, Ground

_TIMED = (Ground.FORECAST, Ground.RESTING)
_CHANCE = "Chance ATS is needed now"
# Once flow is or has been high, a low chance is no argument against the advice.
_CHANCE_OF = {
    Ground.SURGE: "Chance flow stays high",
    Ground.STILL_HIGH: "Chance flow stays high",
    Ground.LINGERING: "Chance high flow returns",
    Ground.EASING: "Chance high flow returns",
}


class Mark(BaseModel):
    time: Time = Field(description="Where on the chart's time axis.")
    flow: float = Field(description="m3/h: how high on it.")
    since: Time | None = Field(None, description="If the figure is about a span, its start.")


class Figure(BaseModel):
    name: str = Field(description="Its heading.")
    value: str | None = Field(None, description="Null if it is not known.")
    unit: str | None = Field(None, description="To follow the value.")
    note: str = Field("not known", description="To stand under the value.")
    share: float | None = Field(None, description="For a chance, from 0 to 1.")
    mark: Mark | None = Field(None, description="Where it is found on the chart.")


class Figures(BaseModel):
    chance: Figure = Field(
        description="That high flow begins or goes on within the time ATS needs."
    )
    crossing: Figure = Field(description="When flow reaches the threshold.")
    flow: Figure = Field(description="The reading that the advice rests on.")
    peak: Figure = Field(description="The highest flow within the horizon.")
    end: Figure | None = Field(None, description="While ATS is advised: when the storm should end.")
    volume: Figure | None = Field(None, description="The volume that is to come until then.")


def figures(forecast: Row | None, site: SiteSettings, now: float, is_valid: bool) -> Figures:
    """`forecast` is None unless it is current. Of one that is not valid, only a high reading is
    shown, as the advice rests on it."""
    crossing, threshold = f"Reaches {flow_text(site.ats.threshold, site)}", site.ats.threshold
    shown = Figures(
        chance=Figure(name=_CHANCE),
        crossing=Figure(name=crossing),
        flow=Figure(name="Flow now"),
        peak=Figure(name="Expected peak"),
    )
    if forecast is None or forecast.flow is None:
        return shown
    read_at = f"at {clock_text(forecast.flow_time, site)}"
    if is_valid:
        weather = "wet weather" if forecast.wet else "dry weather"
        shown.flow = _flow("Flow now", forecast.flow, f"{read_at}, {weather}", site)
        if forecast.packed:
            value, note = _crossing(forecast, site, now)
            shown.crossing = Figure(name=crossing, value=value, note=note)
            shown.chance, shown.peak = _chance(forecast, site), _peak(forecast, site)
            if (
                ground_of(forecast) in _TIMED
                and forecast.flow <= threshold
                and (at := expected_at(forecast))
            ):
                shown.crossing.mark = Mark(time=at, flow=threshold)
            if end := storm_end(forecast, site):
                shown.end, shown.volume = _ending(end, forecast, site, now)
    elif forecast.flow > threshold:
        shown.flow = _flow("Last reading", forecast.flow, f"{read_at}, in doubt", site)
    if shown.flow.value:
        shown.flow.mark = Mark(time=forecast.flow_time, flow=forecast.flow)
    return shown


def _flow(name: str, flow: float, note: str, site: SiteSettings, at: int | None = None) -> Figure:
    value, unit = flow_text(flow, site).split(" ", 1)
    mark = None if at is None else Mark(time=at, flow=flow)
    return Figure(name=name, value=value, unit=unit, note=note, mark=mark)


def _ending(end: StormEnd, forecast: Row, site: SiteSettings, now: float) -> tuple[Figure, Figure]:
    when, (low, high) = ahead_text(end.time, forecast, site), map(_volume_text, end.volume_range)
    wait = f"in {duration_text(end.time - now)}" if end.time > now else "about now"
    return Figure(
        name="Storm ends",
        value=when if end.is_over else f"After {when}",
        note=wait if end.is_over else "beyond the forecast",
        mark=Mark(time=end.time, flow=site.ats.threshold),
    ), Figure(
        name="Still to come" if end.is_over else f"To come by {when}",
        value=_volume_text(end.volume),
        unit="m³",
        note=f"{low} to {high}",
        mark=Mark(time=end.time, flow=0, since=forecast.issued_at),
    )


def _volume_text(volume: float) -> str:
    return f"{float(f'{volume:.2g}'):,.0f}"


def _chance(forecast: Row, site: SiteSettings) -> Figure:
    ground, chance = ground_of(forecast), forecast.ats_probability
    if ground == Ground.RISEN:
        return Figure(name=_CHANCE, note="measured flow decides")
    if chance is None:
        return Figure(name=_CHANCE, note="too little data to say")
    note = f"ATS takes {duration_text(site.ats.activation)} to start"
    name = _CHANCE_OF.get(ground, _CHANCE)
    reach = min(site.ats.activation + LOOKS_BEYOND_ACTIVATION, site.horizon)
    mark = Mark(time=forecast.issued_at + reach, flow=site.ats.threshold, since=forecast.issued_at)
    return Figure(
        name=name, value=chance_text(chance), note=note, share=round(chance, 3), mark=mark
    )


def _crossing(forecast: Row, site: SiteSettings, now: float) -> tuple[str, str]:
    """The paths time even a crossing that few of them make, so only the advice names a time."""
    ground, expected = ground_of(forecast), expected_at(forecast)
    if forecast.flow > site.ats.threshold:
        return "Now", "flow is above it"
    if ground == Ground.HIGH_FLOW:
        return "Now", "flow is above it on average"
    if ground in _TIMED and expected:
        wait = expected - now
        when = ahead_text(expected, forecast, site)
        return when, f"in {duration_text(wait)}" if wait > 0 else "about now"
    by = f"before {ahead_text(forecast.issued_at + site.horizon, forecast, site)}"
    is_unlikely = ground == Ground.CLEAR or (ground == Ground.EASING and not expected)
    return "Unlikely" if is_unlikely else "Possible", by


def _peak(forecast: Row, site: SiteSettings) -> Figure:
    leads = forecasts.leads(forecast)
    highest = max(float(leads.quantiles[:, -1].max()), forecast.peak)
    likeliest, possible = (
        forecast.issued_at + leads.seconds[leads.quantiles[:, [MEDIAN, -1]].argmax(0)]
    )
    # A chance, or a pump that runs in bursts, can call for ATS while the median stays low.
    calls_for_ats = ground_of(forecast) in (Ground.FORECAST, Ground.HIGH_FLOW)
    if calls_for_ats and forecast.peak <= site.ats.threshold < highest:
        note = f"may stop at {flow_text(forecast.peak, site)}"
        return _flow("Possible peak", highest, note, site, int(possible))
    at = int(forecast.flow_time if forecast.flow >= forecast.peak else likeliest)
    is_the_most = flow_text(highest, site) == flow_text(forecast.peak, site)
    note = "unlikely to go higher" if is_the_most else f"could reach {flow_text(highest, site)}"
    return _flow("Expected peak", forecast.peak, note, site, at)
