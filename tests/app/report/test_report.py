import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from typer import Typer
from typer.testing import CliRunner

from app.cli.hindcast import hindcast
from app.common.clock import iso
from app.report.chart import Axis, Chart
from app.report.storms import MOST_STORMS, largest_storms
from forecasting.errors import InputError
from forecasting.issuing.cycle_state import CycleState
from forecasting.issuing.forecaster import Forecaster
from forecasting.scores.verification import Outcomes
from forecasting.simulation.plant import SITE
from forecasting.site import DAY, HOUR
from tests.app.web.browser import HOSTILE, PHONE, chromium, scrolls_sideways, watched_page
from tests.forecasting.trained import training
from tests.plants import START, STORM, TRAINED_UNTIL, record
from tests.service import PLANT, write_settings


@pytest.fixture
def run(tmp_path, make_harness, sqlite_url):
    """Runs the command on the simulated plant, whose flow is shown in l/s."""
    settings = PLANT.replace('"inflow", unit = "m3/h"', '"inflow", unit = "l/s"')
    settings += f"label = {json.dumps(HOSTILE)}"
    make_harness(sqlite_url, STORM + DAY, settings=settings)
    config, command = write_settings(tmp_path, settings), Typer()
    command.command()(hindcast)

    def invoke(*options, start=TRAINED_UNTIL, end=STORM + 10 * HOUR, report="report.html"):
        arguments = ["--config", config, "--from", iso(start), "--to", iso(end), *options]
        arguments += ["--model", "persistence", "--out", tmp_path / "out.csv"]
        arguments += ["--report", tmp_path / report]
        return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)

    return invoke


@pytest.mark.slow
@pytest.mark.xdist_group("browser")
def test_the_report_is_one_page_that_agrees_with_the_command(run, tmp_path):
    printed = run("--compare", "arimax").stdout
    address = (tmp_path / "report.html").as_uri()
    with chromium() as browser, watched_page(browser, address, viewport=PHONE) as page:
        page.goto(address)
        expect(page.get_by_role("heading", level=1)).to_contain_text(HOSTILE)
        assert page.locator("script, img").count() == 0
        assert not scrolls_sideways(page)
        assert "upper bound" not in page.content()

        wet_score = page.locator("dt:text-is('Quantile score, wet') + dd").inner_text()
        in_m3h = float(re.search(r"qs_wet +(\S+)", printed)[1])
        assert float(wet_score.replace(",", "")) == pytest.approx(in_m3h / 3.6, rel=0.01)
        for chart in ("Skill", "Coverage", "Reliability of the quantiles"):
            assert page.get_by_role("img", name=f"{chart}:").locator("path.wet").count()
        storms = page.get_by_role("table", name="Every storm").locator("tbody tr").count()
        assert storms == int(re.search(r"events +(\d+)", printed)[1]) != 0
        heading, *verdict = printed.split("\n\n")[0].splitlines()
        expect(page.get_by_role("heading", level=2).first).to_have_text(heading)
        assert len(verdict) == 3
        for sentence in verdict:
            expect(page.locator("main")).to_contain_text(sentence.strip())
        expect(page.get_by_role("table", name="Diebold-Mariano").get_by_role("row")).to_have_count(
            5
        )
        expect(page.locator("section").first.locator("figure path.band")).to_have_count(6)


def test_observed_rain_is_called_an_upper_bound(run, tmp_path):
    run("--future-rain", "observed")
    assert "<b>An upper bound.</b>" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("length", [600, 3 * HOUR])
def test_a_short_dry_period_still_gives_a_report(run, tmp_path, length):
    run(start=STORM - 7 * HOUR, end=STORM - 7 * HOUR + length)
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "Flow never stayed above the threshold" in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_a_broken_report_leaves_the_forecasts(run, tmp_path, monkeypatch):
    monkeypatch.setattr("app.report.render_report", lambda run: 1 / 0)
    with pytest.raises(InputError, match=r"the forecasts are in .*out\.csv, but the report"):
        run(end=TRAINED_UNTIL + HOUR)
    assert len(pd.read_csv(tmp_path / "out.csv")) == 6 * SITE.leads


def test_the_report_may_not_overwrite_the_forecasts(run):
    with pytest.raises(InputError, match="both name"):
        run(report="out.csv")


def test_storms_come_largest_first_with_the_warning_given():
    times = np.arange(START + DAY, STORM + 10 * HOUR, SITE.step)
    issued, _ = Forecaster(SITE, training("persistence").fitted).issue(
        record(), CycleState(), times
    )
    flow = Outcomes.from_record(record(), SITE, times, STORM + DAY).last
    storms = largest_storms(issued, flow, lambda *_: record(), SITE, "m³/h", 1)
    peaks = [storm.peak for storm in storms]
    assert len(peaks) == MOST_STORMS
    assert peaks == sorted(peaks, reverse=True)
    assert peaks[0] == np.nanmax(flow)

    for lead in (40 * 60, -10 * 60):
        warned = replace(issued, alert=times >= storms[0].onset - lead)
        assert (
            largest_storms(warned, flow, lambda *_: record(), SITE, "m³/h", 1)[0].alert_lead == lead
        )


def test_a_line_breaks_at_a_gap_and_spans_the_axes():
    chart = Chart("", Axis.covering("", [0, 4]), Axis.covering("", [0, 9.3, np.nan]))
    assert [text for _, text in chart.y.ticks] == ["0", "2", "4", "6", "8", "10"]
    chart.line("line", [0, 2, 4], [0, None, 10])
    assert chart.shapes == [("line", f"M{chart.left},{chart.bottom}h0M{chart.right},{chart.top}h0")]
