"""The commands, as processes."""

import csv
import io
import json
import re
import signal
import subprocess
import sys
from functools import partial

import httpx
import numpy as np
import pandas as pd
import pytest

from app.common.clock import iso
from forecasting.site import DAY, HOUR
from tests.plants import START, STORM, record
from tests.service import (
    COMMAND,
    PLANT,
    LiveService,
    environment,
    inflowcast,
    wait_for,
    write_settings,
)
from tests.shared_data import DATA, SHARED, needs_real_data

NOBODY = '[notify.hook]\nkind = "webhook"\nurl = "http://127.0.0.1:9"\nsecret.env = "NOT_SET"\n'


def write_history(path, since=START + 16 * DAY, rain_factor=1):
    table = pd.DataFrame({n: pd.Series(s.values, s.times) for n, s in record().readings.items()})
    long = table[table.index > since].assign(rain=table["rain"] * rain_factor).stack().dropna()
    rows = [f"{iso(time)},{name},{value}\n" for (time, name), value in long.items()]
    path.write_text("time,tag,value\n" + "".join(rows))
    return path


@pytest.mark.slow
def test_import_train_hindcast_and_replay_tell_one_story(tmp_path):
    config = write_settings(tmp_path, PLANT + 'model = "arimax"\n' + NOBODY)
    assert (
        "0 rejected"
        in inflowcast("import", write_history(tmp_path / "h.csv"), config=config).stdout
    )
    assert "; activated" in inflowcast("train", "--until", iso(STORM), config=config).stdout
    period = ("--from", iso(STORM), "--to", iso(STORM + 3 * HOUR))
    printed = inflowcast(
        "hindcast",
        *period,
        "--out",
        tmp_path / "out.csv",
        "--compare",
        "persistence",
        config=config,
    ).stdout
    hindcast = pd.read_csv(tmp_path / "out.csv")
    inflowcast("train", "--model", "persistence", config=config)  # knows the future, so is not used

    with LiveService(config, "replay", *period, "--speed", 1e6) as replay:
        wait_for(lambda: "Reached" in replay.log)
        live = replay.get("/sites/demo/forecasts", step_ends=True)["items"][:0:-1]
        (alert,) = replay.get("/sites/demo/alerts", kind="ats")["items"]
        assert replay.get("/admin/outbox")["items"] == []
        assert [m["version"] for m in replay.get("/admin/sites/demo/models")["items"]] == [1]

    assert "pi_avg" in printed
    assert "Diebold-Mariano" in printed
    assert ",".join(hindcast) == "issued_at,lead_min,mean,q05,q10,q25,q50,q75,q90,q95,alert"
    assert [f["issued_at"] for f in live] == list(hindcast["issued_at"].unique())
    rows = [[s["mean"], *s["quantiles"].values()] for f in live for s in f["steps"]]
    np.testing.assert_allclose(rows, hindcast.loc[:, "mean":"q95"], atol=0.011)
    assert alert["raised_at"] <= hindcast.query("alert == 1")["issued_at"].min()
    with LiveService(write_settings(tmp_path, PLANT)) as real:
        assert real.get("/sites/demo/alerts", kind="ats")["items"] == []


@pytest.mark.slow
def test_a_history_without_rain_is_refused_and_leaves_the_active_model(tmp_path):
    config = write_settings(tmp_path, PLANT)
    inflowcast("import", write_history(tmp_path / "h.csv", rain_factor=0), config=config)
    inflowcast("train", "--model", "persistence", config=config)

    refused = inflowcast("train", "--model", "gamlss", config=config, check=False)

    assert refused.returncode == 1
    assert "no rain" in refused.stderr.splitlines()[-1]
    with LiveService(config) as service:
        (model,) = service.get("/admin/sites/demo/models")["items"]
        assert model["active"]
        assert wait_for(lambda: service.api.get(f"{service.url}/readyz").is_success)


def test_export_gives_utc_working_units_and_flags(tmp_path, database_url):
    settings = PLANT.replace('"inflow", unit = "m3/h"', '"inflow", unit = "l/s"')
    config = write_settings(tmp_path, settings, database_url)
    (tmp_path / "f.csv").write_text(
        "time,q\n2024-07-01 12:00,10\n2024-07-01 12:02,\n2024-07-01 12:04,-100\n"
    )
    inflowcast("import", tmp_path / "f.csv", "--series", "inflow", "--column", "q", config=config)

    assert inflowcast("export", "--series", "inflow", config=config).stdout.splitlines() == [
        "time,value,flag",
        "2024-07-01T10:00:00Z,36,good",
        "2024-07-01T10:02:00Z,,missing",
        "2024-07-01T10:04:00Z,-360,out_of_range",
    ]


def test_token_create_prints_only_the_token(tmp_path):
    config = write_settings(tmp_path, PLANT)
    printed = inflowcast(
        "token", "create", "--role", "reader", "--name", "[PLC]", config=config
    ).stdout
    inflowcast("token", "revoke", 1, config=config)

    assert re.fullmatch(r"ifc_[\w-]{43}\n", printed)
    assert re.search(
        r"1 +\[PLC\] +reader +all +\S+Z +\S+Z", inflowcast("token", "list", config=config).stdout
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("import nowhere.csv", "nowhere.csv"),
        ("import f.csv --timezone Mars/Olympus", "--timezone"),
        ("export --series flow", "no series 'flow'"),
        ("train --site other", "unknown site 'other'"),
        ("train --until soon", "not an ISO date"),
        ("train --model arimax --option p=1", "no option 'p'"),
        ("hindcast --from 2024-02-01 --to 2024-01-01 --out h.csv", "is not before"),
        ("replay --from 2024-01-01 --to 2024-02-01 --port 0", "no inflow readings"),
        ("serve", "NOT_SET"),
    ],
)
def test_bad_input_gives_one_message_and_no_traceback(tmp_path, arguments, cause):
    done = inflowcast(
        *arguments.split(), config=write_settings(tmp_path, PLANT + NOBODY), check=False
    )
    assert done.returncode == 1
    assert cause in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_the_demo_prints_a_curl_line_and_a_storm_raises_an_alert():
    command = [*COMMAND, "demo", "--port", "0", "--speed", "600"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment()) as demo:
        try:
            curl = next(line for line in demo.stdout if "curl" in line)
            token, url = re.search(r"'Authorization: (.*)' (\S+)", curl).groups()
            poll = partial(httpx.get, url, headers={"Authorization": token}, timeout=120)
            assert poll().is_success
            assert any("ats alert raised" in line for line in demo.stdout)
            scada = wait_for(lambda: (numbers := poll().json())["ats_active"] and numbers)
        finally:
            demo.send_signal(signal.SIGINT)
            demo.communicate(timeout=60)

    assert (scada["valid"], scada["ats_active"], demo.returncode) == (1, 1, 0)


@needs_real_data
@pytest.mark.parametrize(
    ("name", "column", "role", "unit", "count", "statistic", "answer"),
    [
        ("nivus_logger.txt", "Durchfluss [l/s]", "upstream", "l/s", 237, np.mean, 3.8815 * 3.6),
        ("plant_historian.txt", "Flow_total", "upstream", "m3/h", 864, np.mean, 10072.77),
        ("us_flow_monitor.csv", "Flow_mgd", "upstream", "MGD", 7195, np.mean, 302.40),
        ("us_rain_gauge.csv", "Rain (inch)", "rain", "in", 6057, np.sum, 350.52),
    ],
)
def test_real_exports_import_to_their_right_answers(
    tmp_path, name, column, role, unit, count, statistic, answer
):
    config = write_settings(tmp_path, PLANT + f'series.x = {{ role = "{role}", unit = "{unit}" }}')
    inflowcast(
        "import", DATA / "exports" / name, "--series", "x", "--column", column, config=config
    )

    rows = csv.DictReader(io.StringIO(inflowcast("export", "--series", "x", config=config).stdout))
    values = [float(row["value"]) for row in rows if row["value"]]
    assert (len(values), statistic(values)) == (count, pytest.approx(answer, abs=0.005))


@needs_real_data
@pytest.mark.slow
def test_a_copenhagen_hindcast_passes_the_independent_scorer(tmp_path):
    copenhagen = DATA / "copenhagen"
    where = {
        "config": copenhagen / "sites.toml",
        "env": {"INFLOWCAST_DATABASE": f"sqlite:///{tmp_path}/c.db"},
    }
    inflowcast("import", copenhagen / "measurements.csv", "--site", "damhusaen", **where)
    arguments = "--site damhusaen --model arimax --from 2018-08-01 --to 2018-09-15 --no-recalibrate"
    inflowcast("hindcast", *arguments.split(), "--out", tmp_path / "h.csv", **where)

    scorer = [
        sys.executable,
        SHARED / "tools/score.py",
        tmp_path / "h.csv",
        copenhagen / "truth.csv",
    ]
    scores = json.loads(subprocess.check_output([*scorer, "--column", "damhusaen", "--json"]))
    assert scores["available"] >= 0.99
    assert scores["crossed_rows"] == 0
    assert scores["pi_avg"] > 0.10
