"""What people read, in the site's own time and flow unit."""

from datetime import datetime
from zoneinfo import ZoneInfo

from app.settings.site import SiteSettings
from db.database import Row
from forecasting.site import HOUR, MINUTE


def plural(noun: str, count: int) -> str:
    return noun if count == 1 else f"{noun}s"


def flow_text(flow: float, site: SiteSettings) -> str:
    value = flow / site.flow_factor
    decimals = 0 if value >= 100 else 1 if value >= 10 else 2
    return f"{value:,.{decimals}f} {site.flow_unit.replace('m3', 'm³')}"


def clock_text(time: float, site: SiteSettings, pattern: str = "%H:%M") -> str:
    return datetime.fromtimestamp(time, ZoneInfo(site.timezone)).strftime(pattern)


def ahead_text(time: float, forecast: Row, site: SiteSettings) -> str:
    """A time in a forecast, with its weekday if it is over half a day ahead."""
    return clock_text(time, site, "%a %H:%M" if time - forecast.issued_at > 12 * HOUR else "%H:%M")


def chance_text(probability: float) -> str:
    """A forecast is never certain, and is not precise to better than five points."""
    percent = 5 * round(probability * 20)
    return "over 95%" if percent > 95 else "under 5%" if percent < 5 else f"{percent}%"


def expected_at(forecast: Row) -> int | None:
    wait = forecast.seconds_to_threshold
    return None if wait is None else int(forecast.issued_at + wait)


def duration_text(seconds: float) -> str:
    minutes = round(seconds / MINUTE)
    return (
        f"{minutes} minutes" if minutes < 120 else f"{minutes / 60:.1f} hours".replace(".0 ", " ")
    )
