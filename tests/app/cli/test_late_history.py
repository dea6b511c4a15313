"""History that came by push or through a folder serves as imported history does."""

from contextlib import closing

import numpy as np
import pytest

from app.common.clock import ManualClock, iso
from app.context import Context
from app.intake.importing import ImportRequest, import_file
from app.intake.ingest import Values, rain_forecast, receive, receive_rain_forecasts
from app.intake.recorder import Recorder
from app.intake.sources.runner import Poller
from app.playback.replay import prepare_replay
from app.settings.load import load_settings
from db import rain_forecasts, readings
from db.records import as_history, load_record
from forecasting.observations.quality import step_values
from forecasting.observations.record import InputRecord
from forecasting.site import DAY, HOUR, MINUTE
from tests.app.cli.test_commands import write_history
from tests.app.intake.sources.plant import NOW, site_settings
from tests.app.intake.sources.test_forms import FORMS, table
from tests.harness import Harness
from tests.plants import STORM, record
from tests.service import PLANT, inflowcast, write_settings

SINCE, TODAY = STORM - 8 * DAY, STORM + 30 * DAY


def imported(folder):
    config = write_settings(folder, PLANT)
    inflowcast("import", write_history(folder / "history.csv", SINCE), config=config)
    return config


def pushed(folder):
    harness = Harness(f"sqlite:///{folder / 'test.db'}", TODAY, InputRecord({}))
    harness.run(TODAY)
    with closing(harness.context.database), harness.serving() as api:
        for name, series in record().readings.items():
            kept = series.where((series.times > SINCE) & np.isfinite(series.values))
            rows = zip(kept.times.tolist(), kept.values.tolist(), strict=True)
            body = [{"series": name, "time": time, "value": value} for time, value in rows]
            api.post("/sites/demo/readings", json={"readings": body}).raise_for_status()
    return write_settings(folder, PLANT)


def dropped_in_a_folder(folder):
    write_history(folder / "history.csv", SINCE)
    source = 'sources.inbox = { kind = "folder", path = ".", pattern = "*.csv", settle = "0s" }'
    config = write_settings(folder, PLANT + source)
    context = Context.open(load_settings(config))
    with closing(context.database), closing(Poller(Recorder(context, "demo", "inbox"))) as poller:
        assert poller.attempt() is None
    return config


@pytest.mark.slow
def test_the_hindcast_is_the_same_however_the_history_came(tmp_path):
    period = ("--from", iso(STORM), "--to", iso(STORM + 3 * HOUR))
    files = []
    for load in (imported, pushed, dropped_in_a_folder):
        (folder := tmp_path / load.__name__).mkdir()
        out = folder / "hindcast.out"
        inflowcast("hindcast", *period, "--model", "arimax", "--out", out, config=load(folder))
        files.append(out.read_text().splitlines())
    assert len(files[0]) == 1 + 18 * 18
    assert files[1] == files[0]
    assert files[2] == files[0]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_known_neither_sooner_nor_later_than_if_imported(tmp_path, form):
    series, rows = FORMS[form]
    (file := tmp_path / "log.csv").write_text(table(rows))
    minutes, values = np.array(rows, dtype=float).T
    known = []
    for load in (
        lambda context: import_file(context, "plant", file, ImportRequest()),
        lambda context: receive(context, "plant", [Values("gauge", NOW + minutes * 60, values)]),
    ):
        url = f"sqlite:///{tmp_path}/{len(known)}.db"
        settings = site_settings({}, {"gauge": series | {"delay": "3min"}}, url)
        context = Context.open(settings, ManualClock(NOW + 9 * DAY))
        load(context)
        site, sensor = context.sites["plant"], context.sensor("plant", "gauge")
        with closing(context.database), context.database.read() as connection:
            history = as_history(connection, site, load_record(connection, "plant", [sensor]))
        issue_times = NOW + site.step * np.arange(10)
        known.append(step_values(history.series("gauge"), sensor, site.step, issue_times, 8).values)
    assert np.nansum(known[0][-1]) == pytest.approx(8)
    np.testing.assert_allclose(*known)


def test_a_replay_takes_late_history_as_imported_and_keeps_the_lateness_that_it_met(tmp_path):
    live = Harness(f"sqlite:///{tmp_path / 'live.db'}", STORM, InputRecord({}))
    live.run(STORM)
    for measured, came in [(-60, 0), (10, 40), (20, 2 * 24 * 60)]:
        at, live.context.clock.time = STORM + measured * MINUTE, STORM + came * MINUTE
        receive(live.context, "demo", [Values("inflow", [at], [900])])
        forecast = rain_forecast(at, live.now, [at + HOUR], [1])
        receive_rain_forecasts(live.context, "demo", "push", [forecast])

    scratch, player = prepare_replay(live.context, ["demo"], STORM, STORM + HOUR, tmp_path)
    player.feed(STORM + HOUR)
    with closing(live.context.database), closing(scratch.database), scratch.database.read() as copy:
        flow = readings.load(copy, readings.series_of(copy, "demo")["inflow"].id)
        forecasts = rain_forecasts.load(copy, "demo", 0, TODAY)
    assert ((flow.arrivals - STORM) / MINUTE).tolist() == [-60, 40, 20]
    assert [(f.arrived_at - STORM) / MINUTE for f in forecasts] == [-48, 40, 32]
