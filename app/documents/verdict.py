"""The verdict on a period's alerts, in plain words. The report, page and commands all give it."""

from app.documents.wording import clock_text, flow_text, plural
from app.settings.site import SiteSettings
from forecasting.arrays import Json


def verdict_sentences(verdict: Json, site: SiteSettings) -> list[str]:
    storms, alert, rule = verdict["storms"], verdict["alert"], verdict["rule"]
    first, last = (clock_text(verdict[end], site, "%d %b %Y").lstrip("0") for end in ("from", "to"))
    period = f"On {first}" if first == last else f"From {first} to {last}"
    threshold = flow_text(site.ats.threshold, site)
    cost = (
        f"ATS would have run needlessly for {_hours(alert)}, with "
        f"{_count(alert['false_alarms'], 'false alarm')}. Under the threshold rule that was "
        f"{_hours(rule)}, with {_count(rule['false_alarms'], 'false alarm')}."
    )
    if not storms:
        return [
            f"{period} flow never stayed above {threshold}, so there was no storm to warn of.",
            cost,
        ]
    others = {"early": "came too early for", "late": "came too late for", "missed": "missed"}
    rest = [f"{words} {alert[key]}" for key, words in others.items() if alert[key]]
    return [
        f"{period} there {'was' if storms == 1 else 'were'} {_count(storms, 'storm')} with flow "
        f"above {threshold}. The alerts warned of {alert['in_time']} in time."
        + f" They {' and '.join(rest)}."
        * bool(rest),
        "The threshold rule, which starts ATS once measured flow is that high, warned of "
        f"{rule['in_time']} in time. {_gain(verdict['median_gain_min'])}",
        cost,
    ]


def _gain(minutes: float | None) -> str:
    if minutes is None:
        return "At least half of the storms had no alert."
    if minutes == 0:
        return "In the median storm the alert gained no time over it."
    verb = "gained" if minutes > 0 else "lost"
    return f"In the median storm the alert {verb} {abs(minutes):.0f} minutes against it."


def _hours(side: Json) -> str:
    hours = side["needless_hours"]
    return f"{hours:,.{int(0 < hours < 10)}f} hours"


def _count(number: int, noun: str) -> str:
    return f"{number or 'no'} {plural(noun, number)}"
