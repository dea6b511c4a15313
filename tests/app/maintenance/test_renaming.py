"""A site or a series gets a new name in the settings."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from app.alerts.lifecycle import report_ats
from app.maintenance.orphans import find_orphans
from app.maintenance.periods import exclude
from app.maintenance.renaming import rename_series, rename_site
from app.maintenance.stored_names import renamed_in_model
from app.playback.player import Player, Tape
from db import alerts, models, outbox, periods, readings, tables, tokens
from forecasting.errors import InputError
from forecasting.issuing.fitted_model import FittedModel
from forecasting.models import FAMILIES
from forecasting.observations.record import InputRecord
from forecasting.simulation.plant import SITE
from forecasting.site import DAY, HOUR
from tests.app.live.sewers import SETTINGS, around, none, recent, simulated, spoilt
from tests.forecasting.trained import issue, training
from tests.plants import STORM, record
from tests.service import inflowcast, write_settings

NEW_SITE = SETTINGS.replace("sites.demo", "sites.north")
NEW_SERIES = SETTINGS.replace("series.inflow", "series.inlet").replace("s.rain", "s.gauge")
NEW_NAMES = {"inflow": "inlet", "rain": "gauge"}
RELEASED = Path(__file__).parents[2] / "fixtures/0.1"


@pytest.fixture
def source():
    """High flow under a silent gauge, so that there is an alert of the site and one of a series."""
    sewer = simulated()
    high = spoilt(sewer.record, "inflow", sewer.dry - HOUR, values=around(9000, 300))
    return recent(spoilt(high, "rain", sewer.dry - 2 * HOUR, keep=none), sewer.dry)


@pytest.fixture
def before(make_harness, database_url, source):
    harness = make_harness(database_url, simulated().dry, source, SETTINGS)
    harness.install(simulated().training)
    harness.run(harness.now + 240)
    exclude(harness.context, "demo", "inflow", harness.now - 2 * DAY, harness.now - DAY, "A", "me")
    report_ats(harness.context, "demo", "started", "me", None)
    return harness


@pytest.fixture
def restart(make_harness, database_url, before, source):
    """On new settings. The sender follows the new names, and sends its last hour again."""

    def restarted(settings):
        harness = make_harness(database_url, before.now, InputRecord({}), settings)
        ((site, known),) = harness.context.sensors.items()
        last_hour = recent(source, before.now - HOUR + 15 * DAY).readings
        tape = Tape({n if n in known else NEW_NAMES[n]: r for n, r in last_hour.items()})
        harness.player = Player(harness.context, {site: tape})
        harness.context.clock.time += 120
        return harness

    return restarted


def read(harness, query, *arguments):
    with harness.context.database.read() as connection:
        return query(connection, *arguments)


def history(harness, site, name):
    series = read(harness, readings.series_of, site)[name]
    stored = read(harness, readings.load, series.id)
    return dict(zip(stored.times, stored.values, strict=True))


def active(harness):
    return {(alert.site, alert.kind, alert.subject) for alert in read(harness, alerts.active)}


@pytest.mark.parametrize("has_run", [False, True])
def test_a_renamed_site_keeps_everything(before, restart, has_run):
    token, inflow = before.token("reader", ["demo"]), history(before, "demo", "inflow")
    after = restart(NEW_SITE)
    if has_run:
        after.install(simulated().training, "north")
        after.run(after.now + 240)
        inflow |= history(after, "north", "inflow")
    (orphan,) = find_orphans(after.context)
    assert orphan.seems_renamed
    assert "'inflowcast rename site demo north'" in orphan.advice

    rename_site(after.context, "demo", "north", "me")

    assert history(after, "north", "inflow") == inflow
    with after.context.database.read() as connection:
        for table in tables.metadata.sorted_tables:
            assert "demo" not in {
                row._mapping.get("site") for row in connection.execute(table.select())
            }
    assert read(after, tokens.find, token).sites == ["north"]
    versions = [model.version for model in read(after, models.page, "north", None, 9)]
    assert versions == ([2, 1] if has_run else [1])
    after.run(after.now + 120)
    assert after.forecasts("north")[-1].model_version == versions[0]
    assert after.forecasts("north")[0].issued_at == simulated().dry
    assert active(after) == {("north", "ats", ""), ("north", "sensor", "rain")}
    assert find_orphans(after.context) == []
    with after.serving() as api:
        entry = next(e for e in api.get("/admin/audit").json()["items"] if "rename" in e["action"])
        assert (entry["actor"], entry["details"]) == ("me", {"old": "demo", "new": "north"})
        if not has_run:
            assert api.get("/sites/north/status").json()["headline"] == "Keep ATS running"


@pytest.mark.parametrize("has_run", [False, True])
def test_a_renamed_series_keeps_its_history_model_alerts_and_periods(before, restart, has_run):
    inflow, after = history(before, "demo", "inflow"), restart(NEW_SERIES)
    if has_run:
        after.run(after.now + 240)
        inflow |= history(after, "demo", "inlet")
        assert after.forecasts()[-1].model_id is None
    orphans = find_orphans(after.context)
    assert [(o.subject, o.seems_renamed) for o in orphans] == [
        (f"sites.demo.series.{name}", True) for name in NEW_NAMES
    ]

    for old, new in NEW_NAMES.items():
        rename_series(after.context, "demo", old, new, "me")

    assert history(after, "demo", "inlet") == inflow
    assert set(read(after, readings.series_of, "demo")) == {"inlet", "gauge"}
    assert [period.series for period in read(after, periods.page, "demo", None, 9)] == ["inlet"]
    after.run(after.now + 120)
    assert (after.forecasts()[-1].family, after.scada()["valid"]) == ("arimax", 1)
    assert [(a.subject, a.released_at) for a in after.alerts("sensor")] == [("gauge", None)]
    assert [alert.released_at for alert in after.alerts("ats")] == [None]


@pytest.mark.parametrize(
    ("settings", "gone", "left"),
    [(NEW_SITE, "the site demo", set()), (NEW_SERIES, "the series rain", {("demo", "ats", "")})],
    ids=["site", "series"],
)
def test_the_start_names_the_orphan_and_ends_its_alerts(restart, caplog, settings, gone, left):
    after = restart(settings)
    with after.service.running(run_cycles=False):
        assert active(after) == left

    assert "inflowcast rename" in caplog.text
    ends = [m for m in read(after, outbox.page, ["demo"], None, 9) if m.event == "released"]
    assert len(ends) == 2 - len(left)
    assert all(f"{gone} is no longer in the settings" in end.payload["text"] for end in ends)
    assert not any("released" in end.payload["title"] for end in ends)


def test_a_wrong_renaming_changes_nothing(before, restart):
    context = restart(NEW_SERIES).context
    for old, new, named in [
        ("inflow", "gauge", "measure flow, but demo.gauge measures rain"),
        ("inlet", "gauge", "'inlet' is still in the settings"),
        ("inflow", "intake", "the settings have no series 'intake'"),
        ("influx", "inlet", "the database has no series 'influx'"),
    ]:
        with pytest.raises(InputError, match=named):
            rename_series(context, "demo", old, new, "me")
    with pytest.raises(InputError, match="no site 'south'"):
        rename_site(context, "south", "demo", "me")
    assert len(find_orphans(context)) == 2


def test_check_fails_until_its_own_advice_is_followed(make_harness, sqlite_url, source, tmp_path):
    make_harness(sqlite_url, simulated().dry, source, SETTINGS)
    config = write_settings(tmp_path, NEW_SERIES.replace("sites.demo", "sites.north"))

    for orphan in ("sites.demo", "sites.north.series.inflow", "sites.north.series.rain"):
        done = inflowcast("check", config=config, check=False)
        line = next(line for line in done.stdout.splitlines() if line.startswith("WRONG"))
        assert (done.returncode, line.split()[1]) == (1, f"{orphan}:")
        inflowcast(*line.split("'")[1].split()[1:], config=config)
    assert "rename" not in inflowcast("check", config=config).stdout

    retired = config.read_text().replace("series.gauge", "# series.gauge")
    config.write_text(retired)
    assert "ok     sites.north.series.gauge: not in" in inflowcast("check", config=config).stdout


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_every_family_forecasts_the_same_under_new_names(family):
    stored = RELEASED / f"{family}.json.gz"
    is_released = stored.exists()
    old = (
        json.loads(gzip.decompress(stored.read_bytes()))
        if is_released
        else training(family).fitted.to_json()
    )
    new = old
    for sensor in SITE.sensors:
        new = renamed_in_model(new, sensor.name, f"{sensor.name}2")
    sensors = tuple(replace(sensor, name=f"{sensor.name}2") for sensor in SITE.sensors)
    site, times = replace(SITE, sensors=sensors, basin=None), np.array([STORM + HOUR])
    renamed = replace(record(), readings={f"{n}2": r for n, r in record().readings.items()})

    expected = issue(FittedModel.from_json(old, SITE), record(), times)
    issued = issue(FittedModel.from_json(new, site), renamed, times, site)
    assert issued.reasons == expected.reasons == 0
    np.testing.assert_array_equal(issued.quantiles, expected.quantiles)
