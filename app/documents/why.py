"""Why the advice is as it is: the signs that were stored with it, in a sentence."""

from app.documents.wording import clock_text, duration_text
from app.settings.site import SiteSettings
from db.database import Row
from forecasting.arrays import Json

_TRACE_MM, _LEAST_LEVEL_CHANGE = 0.2, 0.2
_MOST_UPSTREAM = 2
_RISES = ((3.5, "risen {:.0f}-fold"), (2.75, "tripled"), (1.85, "doubled"), (1.4, "risen by half"))


def why(forecast: Row, site: SiteSettings) -> str | None:
    """Such as "12 mm in the last 40 minutes; upstream flow has tripled". None on a quiet day."""
    if not (signs := forecast.signs):
        return None
    parts = [_rain(signs["rain"], forecast.issued_at, site)] if "rain" in signs else []
    if (coming := signs.get("coming")) and coming["mm"] >= _TRACE_MM:
        parts.append(f"{_depth(coming['mm'])} forecast for the next {duration_text(coming['s'])}")
    changes = (_change(series, site) for series in signs["upstream"])
    return "; ".join([*parts, *[change for change in changes if change][:_MOST_UPSTREAM]]) or None


def _depth(mm: float) -> str:
    return f"{mm:.{int(mm < 10)}f} mm"


def _rain(shower: Json, now: int, site: SiteSettings) -> str:
    """Rain data is often late, and must not be taken to cover the minutes since."""
    mm = shower["mm"]
    depth = _depth(mm) if mm >= _TRACE_MM else "a trace of rain" if mm else "no rain"
    if now - shower["to"] < site.step:
        return f"{depth} in the last {duration_text(shower['to'] - shower['from'])}"
    since, until = (clock_text(shower[end], site) for end in ("from", "to"))
    return f"{depth} from {since} to {until}"


def _change(series: Json, site: SiteSettings) -> str | None:
    name, then, now = series["series"], series["then"], series["now"]
    if series["role"] == "level":
        verb = "risen" if now > then else "fallen"
        is_news = abs(now - then) >= _LEAST_LEVEL_CHANGE
        return f"the level at {name} has {verb} {abs(now - then):.1f} m" if is_news else None
    is_the_only = sum(each.role == "upstream" for each in site.series.values()) == 1
    subject, ratio = (
        "upstream flow" if is_the_only else f"flow at {name}",
        now / then if then > 0 else 1,
    )
    if ratio <= 0.7:
        return f"{subject} has fallen by {10 * round(10 * (1 - ratio))}%"
    return next(
        (f"{subject} has {words.format(ratio)}" for at, words in _RISES if ratio >= at), None
    )
