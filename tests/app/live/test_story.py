"""What the page is given to show never contradicts itself."""

import re
from itertools import groupby, pairwise

import pytest

from app.api.status import site_status
from db import forecasts
from forecasting.site import HOUR, MINUTE
from tests.app.live.sewers import SETTINGS, around, copenhagen, none, recent, spoilt, watch
from tests.app.live.test_advice import first_above
from tests.shared_data import needs_real_data


def number(figure):
    return float(figure.value.replace(",", ""))


def assert_one_story(pages, harness):
    for page, row in zip(pages, harness.forecasts(), strict=True):
        shown, said = page.figures, f"{page.headline}: {page.detail} {page.notes} {page.figures}"
        if not page.valid:
            assert (shown.chance.value, shown.crossing.value, shown.peak.value) == (None,) * 3
            continue
        if number(shown.flow) > 5000:
            assert (shown.crossing.value, "below" in page.detail) == ("Now", False), said
            assert "released" not in "".join(page.notes), said
        if page.headline == "No ATS needed":
            assert shown.crossing.value == "Unlikely", said
            assert number(shown.peak) <= 5000, said
        if page.headline == "Start ATS now":
            assert shown.crossing.value != "Unlikely", said
            assert number(shown.peak) > 5000, said
        if page.ats.active and shown.chance.value == "under 5%":
            assert "ATS is needed" not in shown.chance.name, said
        if re.fullmatch(r"\d\d:\d\d", shown.crossing.value):
            assert f"expected at {shown.crossing.value}" in page.detail, said
        if "likely" in page.detail:
            assert f"{shown.chance.value} likely" in page.detail, said
        if shown.peak.name == "Expected peak":
            drawn = max(page.flow, forecasts.leads(row).quantiles[:, 3].max())
            assert number(shown.peak) == pytest.approx(drawn, abs=1)


@pytest.mark.parametrize("model", [True, False])
def test_the_figures_bear_out_the_headline_all_through_a_storm(sewer, start, model):
    harness = start(sewer.storm, model=model)
    pages = [each.page for each in watch(harness, 23)]

    assert_one_story(pages, harness)
    assert {"clear", "high_flow", "easing"} <= {page.ats.reason for page in pages}
    assert any("ATS can be released." in "".join(page.notes) for page in pages)


@needs_real_data
@pytest.mark.slow
@pytest.mark.xdist_group("copenhagen")
def test_real_flow_that_hovers_at_the_threshold_is_one_story_at_every_cycle(
    make_harness, sqlite_url
):
    sewer = copenhagen("2018-03-01", upstream=True)
    settings = SETTINGS + 'series.upstream = { role = "upstream", unit = "m3/h" }'
    harness = make_harness(sqlite_url, sewer.storm, recent(sewer.record, sewer.storm), settings)
    harness.install(sewer.training)
    pages = [each.page for each in watch(harness, 21, every=120)]

    assert_one_story(pages, harness)
    assert any(5000 < page.flow < 5200 for page in pages[-120:])
    spells = [(on, list(run)) for on, run in groupby(pages, lambda page: page.ats.active)]
    assert len(spells) >= 3
    for (is_on, run), (_, following) in pairwise(spells[1:]):
        minutes = (following[0].now - run[0].now) / MINUTE
        assert minutes >= (90 if is_on else 60) or following[0].ats.reason == "high_flow"


def test_advice_in_doubt_shows_the_reading_that_it_rests_on_and_nothing_else(sewer, start):
    pegged = spoilt(sewer.record, "inflow", sewer.dry, values=lambda v: 7000)
    page = watch(start(sewer.dry, pegged), 2)[-1].page

    assert (page.headline, page.footing) == ("Start ATS now", "in_doubt")
    assert [(f.name, f.value) for _, f in page.figures if f and f.value] == [
        ("Last reading", "7,000")
    ]


def test_a_reading_that_has_grown_old_is_not_told_as_the_flow_now(sewer, start):
    dies = first_above(sewer, 10_000) + 30 * MINUTE
    seen = watch(start(dies, spoilt(sewer.record, "inflow", dies, keep=none)), 2)

    said = " ".join(each.page.detail for each in seen if not each.valid)
    assert "flow was above" in said
    assert "flow is above" not in said


def test_advice_that_no_cycle_renews_stands_for_a_time_and_then_expires(sewer, start):
    high = spoilt(sewer.record, "inflow", sewer.dry - HOUR, values=around(7000, 60))
    harness = start(sewer.dry, high)
    harness.run(harness.now)

    for wait, fate in ((30 * MINUTE, "still stands"), (48 * HOUR, "has expired")):
        harness.context.clock.time = sewer.dry + wait
        page = site_status("demo", harness.service)
        assert (page.footing, page.notes, page.figures.flow.value) == ("expired", [], None)
        assert f"the ATS alert {fate}" in page.detail
        assert harness.scada()["ats_active"] == (fate == "still stands")
