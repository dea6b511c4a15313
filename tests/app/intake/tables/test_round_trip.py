"""Any table, written in any supported form, reads back the same."""

import csv
import gzip
import io
from datetime import UTC, datetime, timedelta, timezone
from unittest.mock import patch
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from app.intake.tables import Wanted
from app.settings.series import SeriesSettings
from forecasting.errors import InputError
from forecasting.observations.flags import Quality
from forecasting.observations.forms import as_intervals
from forecasting.observations.record import Readings
from tests.app.intake.tables.reader import FLOW, RAIN, read, workbook

pytestmark = pytest.mark.slow

# Shrinking a failure would write thousands of workbooks.
seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=150, phases=[Phase.generate]
)

# Each evening is followed by a clock change in one of the zones, or by a day that fits any order.
EVENINGS = [
    (2024, 3, 30),
    (2024, 10, 26),
    (2024, 3, 9),
    (2024, 11, 2),
    (2023, 12, 31),
    (2021, 2, 3),
]
ZONES = ["UTC", "Europe/Copenhagen", "America/New_York", "Australia/Sydney", "Asia/Kolkata"]


def formatted(*patterns):
    return lambda moment: [moment.strftime(pattern) for pattern in patterns]


def serial(moment):
    return (moment.replace(tzinfo=UTC) - datetime(1899, 12, 30, tzinfo=UTC)) / timedelta(days=1)


TIME_FORMS = [
    (["time"], lambda moment: [moment.isoformat()]),
    (["Timestamp"], formatted("%Y-%m-%d %H:%M:%S")),
    (["Timestamp"], formatted("%Y/%m/%d %H:%M")),
    (["when"], formatted("%d/%m/%Y %H:%M")),
    (["Date Time"], formatted("%m/%d/%Y %I:%M:%S %p")),
    (["Time"], lambda t: [f"{t.day}-{t:%m-%y} {t.hour}:{t:%M}"]),
    (["Time"], formatted("%d-%b-%y %H:%M:%S")),
    (["Time"], formatted("%Y%m%d%H%M")),
    (["Time"], lambda moment: [int(moment.timestamp())]),
    (["Time"], lambda moment: [round(serial(moment), 6)]),
    (["Datum", "Uhrzeit"], formatted("%d.%m.%Y", "%H:%M:%S")),
    (["Dato", "Tid"], formatted("%d-%m-%Y", "%H.%M")),
    (
        ["Month", "Day", "Year", "Hour", "Minute"],
        lambda t: [t.month, t.day, t.year, t.hour, t.minute],
    ),
]
WORKBOOK_TIME_FORMS = [
    (["Time"], lambda moment: [moment.replace(tzinfo=None)]),
    (["Date", "Time"], lambda moment: [moment.date(), moment.time()]),
]
TAGS_AND_VALUES = [
    ("Tag", "Value"),
    ("VarName", "VarValue"),
    ("tagpath", "floatvalue"),
    ("Messstelle", "Messwert"),
    ("x", "Value"),
]
# A header, then its codes for good and for bad.
QUALITIES = [
    ("Quality", "Good", "Bad"),
    ("Status", "OK", "Error"),
    ("DataIntegrity", 192, 0),
    ("Validity", 1, 0),
    ("StatusCode", 0, "0x80000000"),
    ("Error", "False", "True"),
]
numbers = st.integers(-(10**5), 10**8).map(lambda hundredths: hundredths / 100)


@st.composite
def tables(draw):
    """The zone, and a night's rows: a time, flow, rain, and whether the flow is bad."""
    zone = ZoneInfo(draw(st.sampled_from(ZONES)))
    start = datetime(*draw(st.sampled_from(EVENINGS)), 22, tzinfo=zone)
    step = timedelta(minutes=draw(st.sampled_from([10, 30, 60])))
    count = timedelta(hours=8) // step
    readings = st.tuples(numbers, st.none() | numbers, st.booleans())
    cycle = [(1.5, 0.0, False), *draw(st.lists(readings, min_size=1, max_size=5))]
    # Only the hour skipped in spring can show that a clock ignores summer time.
    in_spring = (start + timedelta(hours=8)).utcoffset() > start.utcoffset()
    clock = timezone(start.utcoffset()) if in_spring and draw(st.booleans()) else zone
    moments = [(start.astimezone(UTC) + i * step).astimezone(clock) for i in range(count)]
    return str(zone), [(moment, *cycle[i % len(cycle)]) for i, moment in enumerate(moments)]


@st.composite
def files(draw, rows, stamp="end"):
    as_workbook = draw(st.integers(0, 5)) == 0
    time_headers, spell = draw(st.sampled_from(TIME_FORMS + WORKBOOK_TIME_FORMS * as_workbook))
    if len(time_headers) == 1 and draw(st.booleans()):
        time_headers = [draw(st.sampled_from(["Interval {}", "{}_time"])).format(stamp)]
    quality, *codes = draw(st.sampled_from(QUALITIES))
    marker = draw(st.sampled_from(["", "NA", "Bad", "#-1", "#N/A", "I/O Timeout", "-"]))
    flow, rain = draw(
        st.sampled_from([("flow", "rain"), (" FLOW ", "Rain"), ("Flow [m³/h]", "Rain (mm)")])
    )
    units = []
    if draw(st.booleans()):
        header = [*time_headers, *draw(st.sampled_from(TAGS_AND_VALUES)), quality]
        body = [
            [*spell(t), tag, marker if value is None else value, codes[is_bad and tag == flow]]
            for t, a, b, is_bad in rows
            for tag, value in ((flow, a), ("Kläranlage", 1.5), (rain, b))
        ]
        if draw(st.booleans()):
            body.sort(key=lambda row: row[-3])
    else:
        header = [*time_headers, flow, "T [°C]", f"Flow {quality}", rain]
        body = [
            [*spell(t), a, 9.5, codes[bad], marker if b is None else b] for t, a, b, bad in rows
        ]
        if draw(st.booleans()):
            units = [[""] * len(time_headers) + ["m³/h", "°C", "", "mm"]]
    order = draw(st.permutations(range(len(header))))
    grid = [[row[i] for i in order] for row in (header, *units, *body)]
    if draw(st.booleans()):
        grid = [row[:-1] if row[-1] == "" and len(row) > 2 else row for row in grid]
    if draw(st.booleans()):
        grid.insert(draw(st.integers(1, len(grid))), [])
    titles = [[], [["Plant report"], []], [["Exported", "2024-05-06 12:00"], ["Rows", 48], []]]
    grid = draw(st.sampled_from(titles)) + grid
    if as_workbook:
        return workbook(Notes=[["Read me"]], Data=grid)

    separator, mark = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"]))
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=separator,
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows([[str(c).replace(".", mark) if type(c) is float else c for c in r] for r in grid])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    content = text.getvalue().encode(encoding)
    return gzip.compress(content) if draw(st.booleans()) else content


@seeded
@given(st.data(), tables(), st.booleans(), st.sampled_from([40, 60_000]))
def test_any_form_reads_back_the_same(data, table, newest_first, chunk_cells):
    zone, rows = table
    rows = rows[::-1] if newest_first else rows
    content = data.draw(files(rows))

    with (
        patch("app.intake.tables.text.CHUNK_CELLS", chunk_cells),
        patch("app.intake.tables.text.SAMPLE_ROWS", 7),
    ):
        result = read(content, FLOW, RAIN, zone=zone)

    assert result.report.rejections == []
    for column, series in enumerate(["flow", "rain"], start=1):
        assert result.times(series) == [row[0].timestamp() for row in rows]
        assert result.values(series) == [row[column] for row in rows]
    assert result.quality("flow") == [Quality.BAD if row[3] else Quality.GOOD for row in rows]
    assert not result.of("quality", "rain")[np.isfinite(result.of("values", "rain"))].any()


@settings(seeded, max_examples=80)
@given(
    st.data(),
    st.lists(st.integers(0, 3), min_size=2, max_size=20).filter(any),
    st.sampled_from(["interval", "counter", "events"]),
    st.sampled_from(["start", "end"]),
    st.sampled_from([1, 0.25]),
)
def test_the_same_rain_comes_out_of_any_form_and_stamp(data, tips, form, stamp, scale):
    zone, depths = data.draw(st.sampled_from(ZONES)), 0.25 * np.array(tips)
    evening = datetime(2033, 5, 21, 23, tzinfo=ZoneInfo(zone))
    moments = [evening + timedelta(minutes=10 * i) for i in range(len(tips) + 1)]
    times = np.array([moment.timestamp() for moment in moments])
    stamp = "end" if form == "counter" else stamp
    stamps = moments[1:] if stamp == "end" else moments[:-1]
    logged = {
        "interval": zip(stamps, depths, strict=True),
        "counter": zip(moments, np.cumsum([7, *depths]), strict=True),
        "events": [(t, 0.25) for t, count in zip(stamps, tips, strict=True) for _ in range(count)],
    }
    rows = [(moment, 1.5, float(mm / scale), False) for moment, mm in logged[form]]
    meaning = {"form": form, "scale": scale, "stamp": stamp}
    interval = {"interval": "10min"} if form == "events" else {}
    series = SeriesSettings(role="rain", unit="mm", **meaning, **interval)

    wanted = Wanted("rain", "mm", interval=series.interval, **meaning)
    result = read(data.draw(files(rows, stamp)), wanted, zone=zone)
    values = series.in_working_units(result.of("values"))
    sent = Readings.of(result.of("times"), values, result.of("times"), result.of("quality"))
    meant = as_intervals(sent, series.sensor("rain", 5000), times[-1])

    wet = meant.values > 0
    assert meant.times[wet].tolist() == times[1:][depths > 0].tolist()
    assert meant.values[wet] == pytest.approx(depths[depths > 0])


@seeded
@given(st.data(), tables(), st.booleans())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(data, table, explicit):
    zone, rows = table
    content = bytearray(data.draw(files(rows[:6])))
    for _ in range(data.draw(st.integers(1, 4))):
        place = len(content) * data.draw(st.integers(0, 1000)) // 1000
        insert = data.draw(
            st.sampled_from([b"", b'"', b"\n", b",", b";", b"\t", b"99", b"\0", b"\xff"])
        )
        content[place : place + data.draw(st.sampled_from([0, 1, 9, 60, 10**6]))] = insert

    try:
        report = read(bytes(content), zone=zone, explicit=explicit).report
    except InputError as error:
        message = str(error)
    else:
        message = "table: read"
        assert len(report.rejections) == report.rejected <= report.rows_read
    assert message.startswith("table: ")
