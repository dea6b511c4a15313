"""What pollers ask for, held in memory so that a poll never waits for the database."""

import threading
import time
from dataclasses import dataclass

import numpy as np

from app.common.clock import Clock
from app.common.logs import describe_error
from app.context import Context
from app.documents.advice import ground_of
from app.documents.forecasts import overflow_risk
from app.documents.network import NO_ADVICE, NetworkAdvice, flat_numbers, network_advice
from app.settings.site import SiteSettings
from db import forecasts, sites, tokens
from db.database import Row
from forecasting.issued import QUANTILE_NAMES, Ground
from forecasting.site import MINUTE

_LEADS = (30, 60, 90, 120)
_NONE = -1
_CYCLES_OF_GRACE = 3
_UNHEARD_FOR_DOWN = 10.0


@dataclass(frozen=True)
class NetworkSnapshot:
    """A site's latest outflow advice, and for how long it stands."""

    advice: NetworkAdvice
    numbers: dict[str, float]
    stands_from: float = np.inf
    stands_until: float = -np.inf

    def document(self, now: float) -> NetworkAdvice:
        if self.stands_from <= now <= self.stands_until:
            return self.advice
        return self.advice.model_copy(update={"valid": False, "summary": NO_ADVICE})

    def scada(self, now: float) -> dict[str, float]:
        valid = self.advice.valid and self.stands_from <= now <= self.stands_until
        age = int(now - self.numbers["issued_epoch"])
        return self.numbers | {"valid": int(valid), "age_s": age}


@dataclass(frozen=True)
class ScadaSnapshot:
    """A site's latest forecast, flattened for a PLC."""

    forecast: Row | None
    numbers: dict[str, float]
    network: NetworkSnapshot | None
    current_from: float = np.inf
    current_until: float = -np.inf
    valid_until: float = -np.inf
    expires_at: float = np.inf
    """When its advice says nothing any more, if no cycle has run by then."""
    clock: Clock | None = None

    def has_expired(self, now: float) -> bool:
        leapt = self.clock.leapt(self.current_from, now) if self.clock else 0.0
        return now - leapt >= self.expires_at

    def is_current(self, now: float) -> bool:
        """Whether cycles are running, whatever the state of the inputs."""
        return self.current_from <= now <= self.current_until

    def is_valid(self, now: float) -> bool:
        return self.current_from <= now <= self.valid_until

    def scada(self, now: float) -> dict[str, float]:
        numbers, valid = self.numbers.copy(), self.is_valid(now)
        numbers["valid"] = int(valid)
        numbers["degraded"] = numbers["degraded"] if valid else 1
        numbers["age_s"] = int(now - numbers["issued_epoch"])
        if self.has_expired(now):
            numbers |= {"ats_active": 0, "ats_reason": int(Ground.UNKNOWN)}
        return numbers


def scada_snapshot(context: Context, name: str, row: Row | None) -> ScadaSnapshot:
    settings = context.settings.sites[name]
    numbers: dict[str, float] = {
        "valid": 0,
        "degraded": int(row is None or row.reasons != 0),
        "ats_active": int(bool(row and row.alert)),
        "wet_weather": int(bool(row and row.wet)),
        "issued_epoch": row.issued_at if row else 0,
        "age_s": 0,
        "flow": _NONE if row is None or row.flow is None else round(row.flow, 2),
        "ats_probability": round(row.ats_probability or 0, 3) if row else 0,
        "minutes_to_threshold": _NONE
        if row is None or row.seconds_to_threshold is None
        else round(row.seconds_to_threshold / MINUTE),
    }
    quantiles = forecasts.leads(row).quantiles if row else np.empty((0, 0))
    for lead in _LEADS:
        index = (lead * MINUTE - 1) // row.step if row else 0  # the step that holds that time
        for level in ("q10", "q50", "q90"):
            known = index < len(quantiles)
            value = (
                round(float(quantiles[index, QUANTILE_NAMES.index(level)]), 2) if known else _NONE
            )
            numbers[f"{level}_{lead}"] = value
    if settings.basin:
        risk = overflow_risk(row, settings) if row else None
        numbers["overflow_probability"] = risk.probability if risk else _NONE
        numbers["overflow_volume"] = risk.expected_volume if risk else _NONE
        numbers["overflow_cost"] = risk.expected_cost if risk else _NONE
    numbers["ats_reason"] = int(ground_of(row) if row else Ground.UNKNOWN)
    network = _network_snapshot(settings, row)
    if row is None:
        return ScadaSnapshot(None, numbers, network)

    current_until = row.issued_at + _CYCLES_OF_GRACE * settings.cycle
    fresh_until = -np.inf if row.valid_until is None else row.valid_until + settings.cycle
    return ScadaSnapshot(
        row,
        numbers,
        network,
        row.issued_at - settings.cycle,
        current_until,
        min(current_until, fresh_until),
        row.issued_at + settings.ats.hold_without_flow,
        context.clock,
    )


def _network_snapshot(settings: SiteSettings, row: Row | None) -> NetworkSnapshot | None:
    if settings.network is None:
        return None
    advice, cycle = network_advice(settings.network, row), settings.cycle
    if row is None or advice.issued_at is None:
        return NetworkSnapshot(advice, flat_numbers(advice))
    until = row.issued_at + _CYCLES_OF_GRACE * cycle
    if advice.valid:  # until a level goes stale
        until = min(until, row.outflows["fresh_until"] + cycle)
    return NetworkSnapshot(advice, flat_numbers(advice), row.issued_at - cycle, until)


class PollCache:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.snapshots = {name: scada_snapshot(context, name, None) for name in context.sites}
        self.tokens: dict[str, Row] = {}
        """Those not revoked, by digest."""
        self._problem: str | None = None
        self._heard_at = -np.inf
        self._lock = threading.Lock()

    @property
    def database_problem(self) -> str | None:
        silent = time.monotonic() - self._heard_at > _UNHEARD_FOR_DOWN
        return self._problem or ("the database does not answer" if silent else None)

    def refresh(self) -> None:
        """Catch up with what this instance, another, or a command has stored."""
        with self._lock:
            try:
                self._read()
            except Exception as error:
                self._problem = describe_error(error)
                raise
            self._problem, self._heard_at = None, time.monotonic()

    def _read(self) -> None:
        with self._context.database.read() as connection:
            self.tokens = {t.digest: t for t in tokens.every(connection) if t.revoked_at is None}
            for name, issued_at in sites.last_issues(connection).items():
                snapshot = self.snapshots.get(name)
                if snapshot and issued_at != (snapshot.forecast and snapshot.forecast.issued_at):
                    self.snapshots[name] = scada_snapshot(
                        self._context, name, forecasts.latest(connection, name)
                    )
