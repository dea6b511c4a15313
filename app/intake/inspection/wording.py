"""Each finding in words: what was seen, and what to do about it."""

import math

from app.common.clock import iso
from app.documents.wording import plural
from app.intake.inspection.threshold import explain_threshold
from app.settings.series import SeriesSettings
from app.settings.service import Settings
from forecasting.inspection.findings import (
    ClockOffset,
    DeadGauge,
    Finding,
    LevelShift,
    LooksCumulative,
    LooksLikeEvents,
    OddThreshold,
    OddYearlyRain,
    StormsWithoutRain,
)
from forecasting.site import HOUR, MINUTE, Form


def explain(found: Finding, site: str, settings: Settings) -> str:
    about = settings.sites[site]
    inflow = next(name for name, series in about.series.items() if series.role == "inflow")

    def exclude(series: str) -> str:
        return (
            f"inflowcast exclude {f'--site {site} ' * (len(settings.sites) > 1)}--series {series} "
            f"--from {iso(math.floor(found.since))} --to {iso(math.ceil(found.until))} "
            f"--reason {found.code}"
        )

    match found:
        case OddThreshold():
            return explain_threshold(found, about)
        case LooksCumulative() | LooksLikeEvents():
            form: Form = "counter" if isinstance(found, LooksCumulative) else "events"
            return explain_form(form, site, found.series, about.series[found.series])
        case ClockOffset():
            return _explain_clocks(found, inflow, about.series[found.series].form == "events")
        case DeadGauge():
            return f"{_explain_dead_gauge(found)}. Keep it from the models: {exclude(found.series)}"
        case LevelShift():
            return (
                f"{found.series} suddenly reads {found.factor:.2g} times what it did before, as "
                "after a change of meter or unit. Import this period again in the right unit, or, "
                "if the sewer itself has changed, exclude the time before it. To leave this period "
                f"out: {exclude(found.series)}"
            )
        case OddYearlyRain():
            return _explain_yearly_rain(found, site, about.series[found.series])
        case StormsWithoutRain():
            return (
                f"{inflow} has {found.storms} {plural('storm', found.storms)} above the threshold "
                "while there is no rain data, so a model cannot learn the cause. Import the rain "
                f"of this period, or leave it out: {exclude(inflow)}"
            )
    raise NotImplementedError(found.code)


def _explain_clocks(found: ClockOffset, inflow: str, is_events: bool) -> str:
    def after_the_rain(lag: float) -> str:
        return f"{abs(lag) / MINUTE:.0f} min {'before' if lag < 0 else 'after'} the rain"

    when, remedy = {
        "summer": (
            "In summer time",
            "One clock follows summer time and the other does not. Import again with the "
            "logger's own --timezone, and --clock standard for the one that does not",
        ),
        "period": (
            "In this period",
            "A clock was changed, or one file is in another zone. Import that part again with "
            "its own --timezone",
        ),
        "fixed": (
            "Throughout",
            "One of them may be in UTC or ignore summer time, or its times may start their "
            'intervals (stamp = "start"). Import it again with its own --timezone or --clock',
        ),
    }[found.kind]
    late_by, usual = found.rain_is_late_by, found.lag_otherwise
    return (
        f"{when}, the times of {', '.join([found.series, *found.other_gauges])} seem "
        f"{abs(late_by) / HOUR:g} h {'late' if late_by > 0 else 'early'} beside those of {inflow}. "
        f"The flow has half risen {after_the_rain(found.lag)}"
        + ("" if usual is None else f", but otherwise {after_the_rain(usual)}")
        + f". {remedy}"
        + ". Use a new database, as the events would be stored twice" * is_events
    )


def _explain_dead_gauge(found: DeadGauge) -> str:
    caught = f"{found.series} seems dead or blocked: it caught {found.caught:,.0f} mm"
    if found.others_caught is not None:
        return f"{caught} while the other gauges caught {found.others_caught:,.0f} mm"
    if found.surges:
        return f"{caught} while the flow surged {found.surges} times as it does in rain or a thaw"
    return f"{caught} in more than a dry season"


def _explain_yearly_rain(found: OddYearlyRain, site: str, series: SeriesSettings) -> str:
    slips = (
        "mm read as inches, a rate read as an amount, or tenths or tips read as mm"
        if found.is_too_much
        else "inches read as mm, or an amount read as a rate"
    )
    return (
        f"{found.series}, read in {series.unit}, comes to {found.mm_a_year:,.0f} mm a year. "
        f"The usual cause is {slips}. Check unit and scale in sites.{site}.series.{found.series}, "
        "and import again"
    )


def explain_form(form: Form, site: str, name: str, series: SeriesSettings) -> str:
    where = f"in sites.{site}.series.{name}"
    if form == "events":
        interval = ", and interval to the time that a row covers" * (series.quantity == "rain_rate")
        return (
            f"{name} has rows only while it rains, so its dry weather would count as missing. "
            f'Set form = "events" {where}{interval}'
        )
    unit = {"flow": "the volume counted, such as m3", "rain_rate": "a depth, such as mm"}
    needs = unit.get(series.quantity) if not series.is_volume else None
    also = f", and unit to {needs}" if needs else ""
    scale = " (and scale, if it counts tips)" * (series.role == "rain" and series.scale == 1)
    return (
        f"{name} looks like a running total, but each value would be read as "
        f"{'new rain' if series.role == 'rain' else 'a flow'}. "
        f'Set form = "counter" {where}{also}{scale}'
    )
