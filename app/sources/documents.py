"""Readings out of JSON, for the sources that receive it."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from app.clock import LATEST, parse_time
from app.sources.inlet import Reading
from app.sources.settings import JsonFields
from app.tables import ReadOptions
from app.tables.quality import QualityReader
from forecasting.errors import InputError
from forecasting.quantities import Quality

_ABSENT: Any = object()
_EARLIEST_MILLISECONDS = 100 * LATEST


def parse_json(content: bytes) -> Any:
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {str(error)[:100]}") from None


@dataclass(frozen=True)
class JsonReader:
    """Reads records that name their series, have a key for each series, or are all of `only`."""

    series: Sequence[str]
    columns: Mapping[str, str]
    fields: JsonFields
    options: ReadOptions
    site_timezone: str
    only: str | None = None

    def read(
        self, document: Any, warn: Callable[[str], None], arrived: float | None = None
    ) -> list[Reading]:
        """A record without a time gets `arrived`, if given. One that is unusable is warned of."""
        records = self._records(document)
        readings, codes, problems = list[Reading](), list[str](), list[str]()
        for number, record in enumerate(records, 1):
            try:
                if values := dict(self._values(record)):
                    at, code = self._time(record, arrived), _find(record, self.fields.quality)
                    readings += [_reading(name, at, value) for name, value in values.items()]
                    codes += ["" if code in (_ABSENT, None) else str(code)] * len(values)
            except InputError as error:
                problems.append(f"record {number}: {error}")
        if records and not readings:
            raise InputError(problems[0] if problems else self._nothing_found(records[0]))
        if problems:
            warn(f"{len(problems)} record(s) rejected, first {problems[0]}")
        return self._with_quality(readings, codes)

    def _records(self, document: Any) -> list[Any]:
        records = _find(document, self.fields.records or "readings")
        if records is _ABSENT:
            if self.fields.records:
                raise InputError(f"the JSON has no '{self.fields.records}': check fields.records")
            records = document
        return records if isinstance(records, list) else [records]

    def _values(self, record: Any) -> Iterator[tuple[str, Any]]:
        if not isinstance(record, dict | list):
            raise InputError(f"{_shown(record)} is not an object with a time and a value")
        tag, value = _find(record, self.fields.tag), _find(record, self.fields.value)
        for name in [self.only] if self.only else self.series:
            key = self.columns.get(name, name)
            own = _find(record, key)
            if tag is not _ABSENT and str(tag) == key:
                if value is _ABSENT:
                    raise InputError(f"it has no '{self.fields.value}': check fields.value")
                yield name, value
            elif own is not _ABSENT:
                yield name, own
            elif self.only and tag is _ABSENT and value is not _ABSENT:
                yield name, value

    def _time(self, record: Any, arrived: float | None) -> float:
        stamp = _find(record, self.fields.time)
        if stamp is _ABSENT:
            if arrived is None:
                raise InputError(f"it has no '{self.fields.time}': check fields.time")
            return arrived
        if isinstance(stamp, str) and not (len(stamp) >= 9 and stamp.replace(".", "").isdigit()):
            return _from_text(stamp, self.options.timezone or self.site_timezone)
        seconds = _number(stamp)
        if seconds is None:
            raise InputError(f"{_shown(stamp)} is not a time")
        return parse_time(seconds / 1000 if seconds > _EARLIEST_MILLISECONDS else seconds)

    def _with_quality(self, readings: list[Reading], codes: list[str]) -> list[Reading]:
        if not any(codes):
            return readings
        reader = QualityReader(self.fields.quality)
        numbers = reader.read(codes)
        verdicts = reader.decide(self.options.good_codes, [])[numbers]
        return [
            reading._replace(quality=max(reading.quality, int(verdict)))
            for reading, verdict in zip(readings, verdicts, strict=True)
        ]

    def _nothing_found(self, record: Any) -> str:
        names = [self.only] if self.only else self.series
        keys = ", ".join(self.columns.get(name, name) for name in names)
        return f"found none of {keys} in records like {_shown(record)}: check columns and fields"


def _find(node: Any, path: str) -> Any:
    if isinstance(node, dict) and path in node:  # tags often have dots of their own
        return node[path]
    key, _, rest = path.partition(".")
    if isinstance(node, dict) and key in node:
        node = node[key]
    elif isinstance(node, list) and key.isdecimal() and int(key) < len(node):
        node = node[int(key)]
    else:
        return _ABSENT
    return _find(node, rest) if rest else node


def _from_text(text: str, zone: str) -> float:
    if zone[0] in "+-":  # a fixed offset
        try:
            if datetime.fromisoformat(text.strip()).tzinfo is None:
                text = text.strip() + zone
        except ValueError:
            pass  # parse_time explains
        zone = "UTC"
    return parse_time(text, zone)


def _reading(series: str, at: float, value: Any) -> Reading:
    if value is None or value == "":
        return Reading(series, at, math.nan)
    number = _number(value)
    if number is None:  # a word or an object, such as a historian's state, is never a flow
        return Reading(series, at, math.nan, Quality.BAD)
    return Reading(series, at, number)


def _number(value: Any) -> float | None:
    try:
        return None if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _shown(value: Any) -> str:
    return json.dumps(value)[:120]
