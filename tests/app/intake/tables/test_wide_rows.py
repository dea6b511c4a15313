"""Small files that unpack to enormous rows are refused in little memory."""

import gzip
import io
import zipfile

import openpyxl
import pytest

from app.intake.tables import LimitError, Table, Wanted, read_batches
from forecasting.errors import InputError
from tests.memory import MIB, memory_below
from tests.service import PLANT, inflowcast, write_settings

pytestmark = pytest.mark.slow

HEAD, ROW = b"time,inflow\n", b"2024-01-01 00:00,1\n"
COLUMNS, LONG = "limit of 16,384 columns", "limit of 1,000,000 characters"
SHEET, STYLES = "xl/worksheets/sheet1.xml", "xl/styles.xml"


def count_readings(path):
    table = Table(path, [Wanted("inflow", "m3/h")], site_timezone="UTC")
    return sum(len(batch.times) for batch in read_batches(table))


def workbook_with(part, before, extra):
    book, plain, packed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["time", "inflow"])
    book.active.append(["2024-01-01 00:00", 1])
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new:
        assert before in old.read(part)
        for name in old.namelist():
            content = old.read(name)
            new.writestr(name, content.replace(before, extra + before) if name == part else content)
    return packed.getvalue()


def last_row(cells):
    return workbook_with(SHEET, b"</sheetData>", b"<row>%s</row>" % cells)


@pytest.mark.parametrize("pack", [bytes, lambda text: gzip.compress(text, 1)], ids=["csv", "gzip"])
@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"," * 20_000_000, f"line 1 is longer than the {LONG}"),
        (lambda: HEAD + ROW * 9999 + b";" * 20_000_000, f"line 10001 is longer than the {LONG}"),
        (lambda: (HEAD + ROW).decode().encode("utf-16") + b",\0" * 10**7, f"line 3 .* {LONG}"),
        (lambda: HEAD + ROW + b'"\n",' * 5_000_000, LONG),
        (lambda: HEAD + ROW * 999 + (b"," * 900_000 + b"\n") * 30, f"line 1001 .* {COLUMNS}"),
        (lambda: HEAD + ROW + b"," * 16_384, f"line 3 has more than the {COLUMNS}"),
    ],
)
def test_wide_text_is_refused(tmp_path, pack, make, cause):
    (tmp_path / "file").write_bytes(pack(make()))
    with memory_below(48 * MIB), pytest.raises(LimitError, match=cause):
        count_readings(tmp_path / "file")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: last_row(b"<c/>" * 5_000_000), f"line 3 has more than the {COLUMNS}"),
        (lambda: last_row(b'<c r="ZZZ3"><v>1</v></c>'), COLUMNS),
        (lambda: last_row(b"<c>%s</c>" % (b"<v/>" * 5_000_000)), LONG),
        (lambda: last_row(b'<c t="str"><v>%s</v></c>' % (b"x" * 60_000_000)), LONG),
        (lambda: last_row(b'<c t="str"><v>%s</v></c>' % (b"x" * 30_000) * 40), LONG),
        (lambda: workbook_with(STYLES, b"</cellXfs>", b"<xf/>" * 5_000_000), "300,000 styles"),
        (lambda: workbook_with(STYLES, b"</cellXfs>", b"<row/>" * 5_000_000), "300,000 styles"),
        (lambda: workbook_with(SHEET, b"</sheetData>", b"<si/>" * 5_000_000), "300,000 styles"),
        (lambda: workbook_with(SHEET, b"<worksheet", b"<!DOCTYPE a>"), "declares a document type"),
    ],
)
def test_a_wide_or_bloated_workbook_is_refused(tmp_path, make, cause):
    (tmp_path / "file").write_bytes(make())
    with memory_below(48 * MIB), pytest.raises(InputError, match=cause):
        count_readings(tmp_path / "file")


@pytest.mark.parametrize(
    ("make", "count"),
    [
        (lambda: HEAD + ROW * 600 + (ROW[:-1] + b"," * 16_382 + b"\n") * 600, 1200),
        (lambda: HEAD + (ROW[:-1] + (b"," + b"x" * 100_000) * 2 + b"\n") * 300, 300),
        (lambda: HEAD + ROW + b"\0" * 20_000_000 + ROW, 2),
    ],
    ids=["widest", "long cells", "zeros after a power cut"],
)
def test_what_is_within_the_limits_is_read_in_little_memory(tmp_path, make, count):
    (tmp_path / "file").write_bytes(make())
    with memory_below(48 * MIB):
        assert count_readings(tmp_path / "file") == count


def test_the_import_command_has_the_same_limit(tmp_path):
    (tmp_path / "wide.gz").write_bytes(gzip.compress(HEAD + b"," * 20_000_000))
    config = write_settings(tmp_path, PLANT)
    done = inflowcast("import", tmp_path / "wide.gz", config=config, check=False)
    assert done.returncode != 0
    assert f"wide.gz: line 2 is longer than the {LONG}" in " ".join(done.stderr.split())
