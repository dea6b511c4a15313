"""The six promises of docs/ats.md, checked against the simulator's truth.

Nothing here calls the decision or the sensor checks: it knows only what was really so, what was
sent, and what people and the PLC were told.
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.advice.plant import Moment, play
from benchmarks.advice.scenarios import SUSTAIN, Fault, Scenario, Sent
from forecasting.arrays import Bools, Floats
from forecasting.site import HOUR, MINUTE

_FRESH_FOR = 30 * MINUTE
_DEAD = ("stuck", "jittering")
_PLAIN = (*_DEAD, "lost", "slow_clock", "fast_clock", "marked_bad", "impossible")
"""Faults that any reading shows, and that must therefore be reported."""
_PARTINGS = ("downtime", "restore", "out_of_service")
_CAUSES = {
    "late": {"late", "silent", "clock"},
    "hourly": {"silent"},
    "batched": {"silent"},
    "pegged": {"flatline"},
    "stuck": {"flatline"},
    "jittering": {"flatline"},
    "lost": {"silent"},
    "rescaled": {"scale_change"},
    "slow_clock": {"clock"},
    "fast_clock": {"clock"},
    "marked_bad": {"bad_at_source"},
    "impossible": {"out_of_range"},
    "zeros": {"blocked"},
    "spiking": {"spike"},
}
"""What a sensor alert may say of each fault. Until a new rhythm shows, it is a silence."""
_ADVISING = ("Start ATS now", "Keep ATS running", "ATS is advised", "ATS is still advised")


class Breach(NamedTuple):
    promise: int
    time: int
    what: str


class Checker:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._was_active = False
        self._told: dict[tuple[str, str], str] = {}
        self._message_ids: set[str] = set()
        self._restored = self._has_expired = False

    def check(self, moment: Moment) -> Iterator[Breach]:
        counted = self._counted(moment)
        self._restored |= bool(moment.after and moment.after.kind == "restore")
        checks = (
            self._high_flow_is_never_called_safe(moment, counted),
            self._release_needs_evidence(moment, counted),
            self._valid_can_be_believed(moment, counted),
            self._one_story(moment),
            self._one_fault_one_alert(moment),
            self._advice_is_not_fact(moment),
        )
        for promise, breaches in enumerate(checks, 1):
            yield from (Breach(promise, moment.now, what) for what in breaches)
        self._was_active = bool(moment.scada["ats_active"])

    def _counted(self, moment: Moment) -> Sent:
        """The inflow readings that the service holds, but for those that do not count."""
        sent, (since, until) = self._scenario.sent["inflow"], moment.out_of_service
        possible = (sent.values > -25) & (sent.values <= 25 * self._scenario.threshold)
        excluded = (sent.stamps > since) & (sent.stamps <= until)
        counts = np.isfinite(moment.stored["inflow"]) & (sent.stamps <= moment.now)
        return sent.where(counts & possible & (sent.quality == 0) & ~excluded)

    def _faults(self, *kinds: str, at: float, since: float = 0) -> list[Fault]:
        """Those of the inflow meter that had lasted `since` seconds at a reading's time."""
        faults = (f for f in self._scenario.faults if f.series == "inflow" and f.kind in kinds)
        return [fault for fault in faults if fault.since + since < at <= fault.until]

    def _truth(self, since: float, until: float) -> Floats:
        times, values = self._scenario.truth["inflow"]
        return values[(times > since) & (times <= until)]

    def _high_flow_is_never_called_safe(self, moment: Moment, counted: Sent) -> Iterator[str]:
        if moment.scada["ats_active"] or not moment.has_cycled or not len(counted.values):
            return
        threshold, newest = self._scenario.threshold, counted.measured_at[-1]
        # A run of readings ends at a low one, at a long gap, and where the sender's clock is set.
        offsets, gaps = (
            counted.stamps - counted.measured_at,
            np.diff(counted.measured_at, prepend=0),
        )
        ends = (counted.values <= threshold) | (offsets != offsets[-1])
        run = _after_the_last(ends | np.append(gaps[1:] > HOUR, False))
        covered = np.minimum(counted.span, np.roll(counted.span, 1))[run].sum()
        # One reading under an old stamp looks like a correction, until the next one comes.
        if run.sum() == 1 and counted.stamps[-1] < counted.stamps.max():
            covered = 0
        if covered >= SUSTAIN and moment.now - counted.stamps[-1] < self._scenario.hold:
            yield f"readings have been high for {covered / MINUTE:.0f} min, and ATS is not advised"
        true_flow = self._truth(moment.now - 3 * HOUR, moment.now)
        is_fooled = self._faults("rescaled", at=newest) or len(self._scenario.faults) > 1
        if (
            moment.status.headline == "No ATS needed"
            and true_flow.min() > threshold
            and not is_fooled
        ):
            yield "flow has truly been high for three hours, and is called safe"

    def _release_needs_evidence(self, moment: Moment, counted: Sent) -> Iterator[str]:
        scenario, now, after = self._scenario, moment.now, moment.after
        if moment.scada["ats_active"] or not self._was_active:
            return
        if after and (after.kind == "restore" or after.lasts + scenario.cycle >= scenario.hold):
            return
        newest = counted.measured_at[-1]
        if moment.scada["valid"]:
            if counted.values[-1] > scenario.threshold:
                yield f"released at a reading of {counted.values[-1]:.0f}"
            if now - newest > self._fresh_for(newest):
                yield f"released on a reading {(now - newest) / MINUTE:.0f} min old"
            true_flow = self._truth(newest - counted.span[-1], newest).mean()
            fooled = self._faults("rescaled", at=newest) or not self._is_seen_dead(
                counted, 20 * MINUTE, 3
            )
            is_honest = not self._faults(*_DEAD, "rescaled", "pegged", at=newest)
            if true_flow > 1.05 * scenario.threshold and (is_honest or not fooled):
                yield f"released at a true flow of {true_flow:.0f}"
            return
        last_sign = counted.stamps[counted.values > scenario.threshold].max(initial=0)
        if now - max(last_sign, self._last_reported_rain(moment)) < scenario.hold:
            yield "the alert ended without evidence, before its time"

    def _last_reported_rain(self, moment: Moment) -> float:
        """True rain that every gauge reported."""
        last = np.inf
        for name in {"rain", "gauge"} & set(moment.stored):
            sent, (times, rain) = self._scenario.sent[name], self._scenario.truth[name]
            is_true = np.isin(sent.measured_at, times[rain > 0.2]) & (sent.values > 0.2)
            last = min(last, sent.stamps[is_true & np.isfinite(moment.stored[name])].max(initial=0))
        return last

    def _fresh_for(self, measured_at: float) -> float:
        """A reading may be as old as its stated delay, plus its feed's rhythm and a half."""
        slow = (f for f in self._scenario.faults if f.kind in ("hourly", "batched"))
        is_slow = any(
            f.series == "inflow" and f.since < measured_at <= f.until + 6 * HOUR for f in slow
        )
        # Readings that are as late as their clock is fast look fresh to anyone.
        ahead, late = (self._faults(kind, at=measured_at) for kind in ("fast_clock", "late"))
        return (
            self._scenario.inflow_delay
            + (ahead[0].size if ahead and late else 0)
            + (1.5 * HOUR if is_slow else _FRESH_FOR)
            + self._scenario.cycle
        )

    def _is_seen_dead(self, counted: Sent, seconds: float, readings: int) -> bool:
        """Whether so many of the newest readings, for so long, came from a dead or pegged meter."""
        same = _after_the_last(np.abs(counted.values - counted.values[-1]) > 0.7)
        is_faulty = bool(self._faults(*_DEAD, "pegged", at=counted.measured_at[-1]))
        return is_faulty and same.sum() >= readings and counted.span[same][1:].sum() >= seconds

    def _valid_can_be_believed(self, moment: Moment, counted: Sent) -> Iterator[str]:
        scada, scenario, now = moment.scada, self._scenario, moment.now
        if not scada["valid"]:
            return
        if scada["age_s"] > 3 * scenario.cycle:
            yield f"valid, with a forecast {scada['age_s']} s old"
        shown = counted.measured_at[np.abs(np.maximum(counted.values, 0) - scada["flow"]) < 0.011]
        if not len(shown) or now - shown[-1] > self._fresh_for(shown[-1]):
            yield f"valid, though the flow of {scada['flow']} is no recent reading"
        at_a_limit = scada["ats_active"] and self._faults("pegged", at=counted.measured_at[-1])
        if self._is_seen_dead(counted, 70 * MINUTE, 7) and not at_a_limit:
            yield "valid, though the meter has been dead for over an hour"
        for fault in self._faults("rescaled", at=counted.measured_at[-1], since=3 * HOUR):
            is_plain = len([f for f in scenario.faults if f.series in ("inflow", "rain")]) == 1
            if is_plain and not (scenario.storm_at or scenario.pumping or scenario.mishaps):
                yield f"valid, 3 dry hours after the scale changed by {fault.size:.2g}"
        for lead in (30, 60, 90, 120):
            if not 0 <= scada[f"q10_{lead}"] <= scada[f"q50_{lead}"] <= scada[f"q90_{lead}"]:
                yield f"valid, with quantiles missing or crossed at {lead} min"

    def _one_story(self, moment: Moment) -> Iterator[str]:
        scada, status, threshold = moment.scada, moment.status, self._scenario.threshold
        active, said = bool(scada["ats_active"]), f"{status.headline}: {status.detail}"
        if status.valid != scada["valid"]:
            yield "the page and /scada disagree on valid"
        if not moment.has_cycled:
            if active and scada["age_s"] >= self._scenario.hold:
                yield "/scada advises ATS from a forecast that has expired"
            return
        alert = next((a for a in moment.alerts if a.kind == "ats" and a.active), None)
        bus = moment.mqtt["ats"]
        if {active, status.headline in _ADVISING, alert is not None, bus["active"]} != {active}:
            yield f"/scada says {active}, but the page, alert and MQTT do not all: {said}"
        if bus["valid"] != scada["valid"] or bus["explanation"] != status.detail:
            yield f"MQTT says {bus['explanation']!r} beside {said!r}"
        if alert and status.detail not in alert.message:
            yield f"the alert says {alert.message!r} beside {said!r}"
        is_above = scada["flow"] > threshold
        if ("below" in said and is_above) or ("is above" in said and not is_above):
            yield f"{said!r} beside a flow of {scada['flow']}"
        if not scada["valid"] and not any(w in said for w in ("own meters", "in doubt")):
            yield f"{said!r} does not say that it is in doubt"
        if (
            status.headline == "Start ATS now"
            and scada["valid"]
            and scada["ats_probability"] < 0.05
        ):
            yield f"{said!r} beside a chance of {scada['ats_probability']}"
        if scada["valid"] and bus["expected_peak"] is not None:
            highest = max(scada["flow"], *(s["quantiles"]["q50"] for s in moment.mqtt["steps"]))
            if abs(bus["expected_peak"] - highest) > 0.1:
                yield f"a peak of {bus['expected_peak']} over a chart that peaks at {highest}"
        for message in moment.messages:
            title, is_new = message["title"], message["timestamp"] == moment.mqtt["issued_at"]
            is_about_ats, is_end = (
                message["type"].startswith("ats."),
                ".released" in message["type"],
            )
            is_unfounded = (
                "can be released" in title and is_new and (is_above or not scada["valid"])
            )
            if is_about_ats and (is_unfounded or (is_end == active and "expired" not in title)):
                yield f"the message {title!r} came beside {said!r}"

    def _one_fault_one_alert(self, moment: Moment) -> Iterator[str]:
        faults = [fault for fault in self._scenario.faults if fault.since < moment.now]
        sensor_alerts = [alert for alert in moment.alerts if alert.kind == "sensor"]
        partings = sum(mishap.kind in _PARTINGS for mishap in self._scenario.mishaps)
        for series in moment.stored:
            own = [fault for fault in faults if fault.series == series]
            raised = [alert for alert in sensor_alerts if alert.subject == series]
            # Two faults can hide each other in turn, and a mishap can part an alert in two.
            others = sum(fault.series in (series, "inflow") for fault in faults)
            mistaken = series == "inflow" and self._scenario.pumping is not None
            if own and len(raised) > len(own) * (others + partings) + mistaken:
                yield f"{len(raised)} alerts for {len(own)} fault(s) of {series}"
            causes = {cause for fault in own for cause in _CAUSES[fault.kind]}
            causes |= self._look_alikes(series, faults)
            for alert in raised:
                if alert.active and alert.details["state"] not in causes:
                    yield f"the alert {alert.message!r} names no real cause"
            is_plain = len(own) == 1 and own[0].kind in _PLAIN and not partings
            is_named = any(
                series in alert.details.get("series", [alert.subject])
                for alert in sensor_alerts
                if alert.active
            )
            if is_plain and own[0].since + 2 * HOUR < moment.now <= own[0].until and not is_named:
                yield f"{series} has been {own[0].kind} for two hours, and there is no alert"
        standing = [a for a in moment.alerts if a.active and "No longer seen" not in a.message]
        if "flow_anomaly" in {a.kind for a in standing} and {"inflow", "rain"} & {
            a.subject for a in standing
        }:
            yield "a sensor's fault is also reported as unexpected flow"
        yield from self._each_change_once(moment)

    def _each_change_once(self, moment: Moment) -> Iterator[str]:
        scenario, (down_since, down_until) = self._scenario, self._scenario.receiver_down
        if moment.after and moment.after.kind == "restore":
            self._told.clear()  # the database no longer knows who has been told what
        elif moment.after and moment.after.lasts + scenario.cycle >= scenario.hold:
            self._has_expired = True
        for message in moment.messages:
            kind, event = message["type"].split(".")
            key = kind, message["data"]["subject"]
            last, self._told[key] = self._told.get(key), event
            # A raise supersedes the unsent end of the alert before it.
            may_skip = down_until or (kind == "ats" and self._has_expired)
            is_repeat = message["id"] in self._message_ids or (event == last and not may_skip)
            in_order = last in (None, "released") if event == "raised" else last != "released"
            if (is_repeat and not self._restored) or not (in_order or may_skip):
                yield f"{message['type']} came after {last}"
            self._message_ids.add(message["id"])
        is_reachable = not down_since < moment.now <= down_until + 20 * MINUTE
        thinks_active = self._told.get(("ats", ""), "released") != "released"
        is_misled = moment.has_cycled and thinks_active != moment.scada["ats_active"]
        if is_misled and is_reachable and not self._restored:
            yield "the last message about ATS is not what holds now"

    def _look_alikes(self, series: str, faults: list[Fault]) -> set[str]:
        """What the readings cannot be told from."""
        alike = set()
        if self._restored:  # the readings since the backup are gone
            alike.add("silent")
        if series == "inflow" and self._scenario.pumping:
            alike.add("scale_change")
        kinds = {fault.kind for fault in faults if fault.series == series}
        if "slow_clock" in kinds and kinds & {"impossible", "stuck", "pegged"}:
            alike.add("silent")  # a value that comes again under an old stamp is a resend
        if "slow_clock" in kinds and any(m.kind == "downtime" for m in self._scenario.mishaps):
            alike.add("silent")  # one backlog that ends an hour ago could be either
        blurs = any(f.series == "inflow" and f.kind in ("rescaled", "hourly") for f in faults)
        if series in ("rain", "gauge") and self._scenario.pumping and blurs:
            alike.add("blocked")  # the pumps' one step up is seen as several, like a storm's rise
        return alike

    def _advice_is_not_fact(self, moment: Moment) -> Iterator[str]:
        texts = [moment.status.headline, *(a.message for a in moment.alerts if a.active)]
        claims = any("ATS running" in text or "ATS has run" in text for text in texts)
        if (claims or moment.status.plant.state == "running") and not moment.started:
            yield "ATS is said to be running, though nobody has said so"


def _after_the_last(marks: Bools) -> Bools:
    return ~np.logical_or.accumulate(marks[::-1])[::-1]


def try_scenario(templates: Path, scenario: Scenario) -> tuple[list[Breach], Counter[str]]:
    """The breaches, and a tally of what the scenario put to the test."""
    checker, found, tally, was_active = Checker(scenario), [], Counter[str](), False
    for moment in play(scenario, templates):
        found += checker.check(moment)
        active = bool(moment.scada["ats_active"])
        tally["cycles"] += moment.has_cycled
        tally["cycles with valid 0"] += moment.has_cycled and not moment.scada["valid"]
        tally["alerts raised"] += active and not was_active
        if was_active and not active:
            tally["alerts released" if moment.scada["valid"] else "alerts lapsed or expired"] += 1
        was_active = active
    tally["sensor alerts"] = sum(alert.kind == "sensor" for alert in moment.alerts)
    return found, tally
