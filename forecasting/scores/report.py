"""Every score of a run of forecasts, as plain JSON."""

import numpy as np

from forecasting.arrays import Bools, Floats, Ints, Json
from forecasting.ats.events import ready_table
from forecasting.issued import LEVELS, IssuedForecasts
from forecasting.scores.accuracy import Accuracy
from forecasting.scores.calibration import (
    exceedance_reliability,
    exceedance_tally,
    pit_histogram,
    pit_shares,
    reliability,
)
from forecasting.scores.cases import CONDITIONS, Cases, require_matching, scored_leads
from forecasting.scores.crossings import activation_lead, crossing_table
from forecasting.scores.verdict import verdict
from forecasting.scores.verification import INDEX_LEADS, Outcomes, index_leads
from forecasting.site import MINUTE, Site

CASES_AT_ONCE = 20_000
_WEATHERS = ("all", "wet", "dry")


def score_report(issued: IssuedForecasts, outcomes: Outcomes, site: Site) -> Json:
    """Score forecasts issued at step ends, in order. Every key is always present, and a score
    with no cases is None. Scores that pool leads stop at 120 minutes."""
    require_matching(issued, outcomes)
    scorer, stride = Scorer(site), max(1, CASES_AT_ONCE // issued.mean.shape[1])
    for lo in range(0, len(issued), stride):
        scorer.add(issued[lo : lo + stride], outcomes[lo : lo + stride])
    return scorer.report()


class Scorer:
    """`score_report` for forecasts that come part by part, in order. It keeps sums, and the four
    numbers of each issue time that the ATS tables need."""

    def __init__(self, site: Site) -> None:
        self._site, self._pooled = site, scored_leads(site)
        self._accuracy = Accuracy(len(site.published_columns))
        self._pit = np.zeros((len(_WEATHERS), len(LEVELS) + 1))
        self._exceedance = exceedance_tally(np.empty(0), np.empty(0, dtype=bool)).astype(float)
        self._due, self._made, self._was_wet = 0, 0, False
        self._issues = [np.empty((4, 0))]

    def add(self, issued: IssuedForecasts, outcomes: Outcomes) -> None:
        cases = Cases.of(issued, outcomes)
        self._accuracy.add(issued, cases)
        conditions = dict(zip(CONDITIONS, cases.conditions(), strict=True))
        stated = cases.present & (np.arange(cases.mean.shape[1]) < self._pooled)
        for counts, weather in zip(self._pit, _WEATHERS, strict=True):
            if (among := conditions[weather] & stated).any():
                counts += among.sum() * pit_shares(cases.observed[among], cases.quantiles[among])
        judged = conditions["all"] & stated
        exceeded = cases.observed[judged] > self._site.ats.threshold
        self._exceedance += exceedance_tally(issued.p_exceed[judged], exceeded)
        self._due += int(conditions["all"][:, : self._pooled].sum())
        self._made += int(judged.sum())
        self._was_wet |= bool((outcomes.wet & np.isfinite(outcomes.observed)).any())
        ahead = issued.mean[:, activation_lead(self._site) - 1]
        self._issues.append(np.array([issued.times, issued.alert, outcomes.last, ahead]))

    def timeline(self) -> tuple[Ints, Bools, Floats, Floats]:
        """Each issue's time, alert and measured flow, and its mean at the lead that ATS needs."""
        times, alert, flow, ahead = np.concatenate(self._issues, axis=1)
        return times.astype(np.int64), alert.astype(bool), flow, ahead

    def report(self) -> Json:
        site, scores = self._site, self._accuracy.scores
        times, alert, flow, ahead = self.timeline()
        shares = {
            weather: counts / (counts.sum() or np.nan)
            for weather, counts in zip(_WEATHERS, self._pit, strict=True)
        }
        return {
            "headline": self._headline(times),
            "by_condition": [
                {"condition": name, **scores(name, slice(self._pooled))} for name in CONDITIONS
            ],
            "by_lead": [
                {
                    "condition": name,
                    "lead_min": (column + 1) * site.step // MINUTE,
                    **scores(name, slice(lead, lead + 1)),
                }
                for name in _WEATHERS
                for lead, column in enumerate(site.published_columns.tolist())
            ],
            "pit": pit_histogram(shares["all"]),
            "reliability": reliability(shares),
            "exceedance_reliability": exceedance_reliability(self._exceedance),
            "verdict": verdict(times, alert, flow, site),
            "ats": ready_table(times, alert, flow, site),
            "ats_published": crossing_table(times, ahead, flow, site),
        }

    def _headline(self, times: Ints) -> Json:
        site, scores = self._site, self._accuracy.scores

        def index(first: int, stop: int) -> float | None:
            """In wet weather, or in any if none was wet."""
            weather = "wet" if self._was_wet else "all"
            return scores(weather, slice(first, stop))["pi"] if stop <= site.leads else None

        indices = [index(lead, lead + 1) for lead in index_leads(site)]
        known = [each for each in indices if each is not None]
        headline: Json = {"pi_avg": sum(known) / len(known) if known == indices else None}
        for weather in ("wet", "dry"):
            pooled = scores(weather, slice(self._pooled))
            headline[f"qs_{weather}"] = pooled["pinball"] and 2 * pooled["pinball"]
            headline[f"cover90_{weather}"] = pooled["coverage"]
        # A step without a row counts as a forecast that was due, and not made.
        skipped = int((np.diff(times) // site.step - 1).sum()) * self._pooled
        headline["available"] = self._made / (self._due + skipped) if self._due else None
        for prefix, pools in (("pi", False), ("pooled_pi", True)):
            for seconds in INDEX_LEADS:
                count = site.steps_in(seconds)
                headline[f"{prefix}_{seconds // MINUTE}"] = index(0 if pools else count - 1, count)
        return headline
