"""Fill in the report's template."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from app.documents.verdict import verdict_sentences
from app.documents.wording import clock_text
from app.report import score_charts
from app.report.storms import Fans, ReadRecord, largest_storms
from app.settings.site import SiteSettings
from app.web.report_style import STYLE
from forecasting.arrays import Floats, Json
from forecasting.site import Site
from forecasting.training.trainer import Recipe

_NONE = "\N{EN DASH}"


@dataclass(frozen=True)
class Run:
    """A hindcast, with what it was made from and how it scored."""

    settings: SiteSettings
    site: Site
    recipe: Recipe
    read: ReadRecord
    issued: Fans
    flow: Floats
    """At the issue times."""
    trainings: list[Json]
    scores: Json
    rival: str | None = None
    comparison: Sequence[Json] = ()


def _fixed(value: float | None, decimals: int = 0) -> str:
    return _NONE if value is None else f"{value:,.{decimals}f}"


def _warning(minutes: float | None) -> str:
    if not minutes:
        return "none" if minutes is None else "at the onset"
    return f"{abs(minutes):,.0f} min {'before' if minutes > 0 else 'after'}"


def render_report(run: Run) -> str:
    settings, issued = run.settings, run.issued
    unit, factor = settings.flow_unit.replace("m3", "m³"), settings.flow_factor

    def flow(value: float | None, power: int = 1) -> str:
        if value is None:
            return _NONE
        shown = value / factor**power
        return f"{shown:,.0f}" if shown >= 100 else f"{shown:.3g}"

    templates = Environment(
        loader=PackageLoader("app.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {
        "flow": flow,
        "fixed": _fixed,
        "warning": _warning,
        "percent": lambda share: _NONE if share is None else f"{share:.1%}",
        "when": lambda time: clock_text(time, settings, "%d %b %Y %H:%M").lstrip("0"),
    }
    return templates.get_template("report.html").render(
        run=run,
        style=STYLE,
        verdict_sentences=verdict_sentences(run.scores["verdict"], settings),
        label=settings.label or run.site.name,
        unit=unit,
        times=issued.times.tolist(),
        lead_charts=score_charts.by_lead(run.scores["by_lead"], unit, factor),
        reliability_charts=score_charts.reliability(run.scores),
        storms=largest_storms(issued, run.flow, run.read, run.site, unit, factor),
        release=version("inflowcast"),
    )
