"""Radar files in a watched folder, through to what the models read."""

import shutil
import zlib

import numpy as np
import pytest

from app.intake.ingest import Values, receive
from app.intake.sources.runner import Sources
from db import radar_pictures
from forecasting.observations.record import RainForecasts
from tests.app.intake.radar.composites import (
    degrees,
    even,
    shower,
    write_catchment,
    write_composite,
)
from tests.app.intake.sources.plant import NOW
from tests.service import wait_for

pytestmark = pytest.mark.slow

GAUGES = {"gauge": dict(zip(("longitude", "latitude"), degrees(1, 1), strict=True))}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "frames").mkdir()
    return tmp_path / "frames"


@pytest.fixture
def radar_plant(plant, folder, tmp_path):
    def open_plant(box=(-3, -3, 3, 3), **more):
        source = {"path": str(folder), "catchment": str(write_catchment(tmp_path, box))}
        return plant(kind="folder", series="rain", settle="0s", **source, **more)

    return open_plant


def scan(folder, minutes, rain, **how):
    for minute in minutes:
        write_composite(folder / f"{minute}.h5", NOW + 60 * minute, rain, **how)


def gauge_reads(site, rate, minutes):
    times = NOW + 60 * np.array(minutes)
    receive(site.context, "plant", [Values("gauge", times, np.full(len(times), rate / 6))])


def test_frames_become_rain_and_a_nowcast_that_bridges_their_delay(radar_plant, folder):
    scan(folder, [-13, -23, -18], even(6))
    site = radar_plant()
    assert site.poll() is None
    assert site.values("rain") == {-23: 6, -18: 6, -13: 6}
    assert [(f.issued_at, f.priority) for f in site.forecasts()] == [(NOW - 13 * 60, 1)]
    from_the_split_step_to_2_hours = RainForecasts(site.forecasts()).depths(
        np.array([NOW]), 600, -1, 14
    )
    np.testing.assert_allclose(from_the_split_step_to_2_hours, 1, rtol=1e-3)


@pytest.mark.parametrize("gauges", [{}, GAUGES])
def test_a_restart_changes_nothing_and_the_next_frame_has_its_nowcast(radar_plant, folder, gauges):
    site = radar_plant(gauges=gauges)
    for minute in range(-240, 0, 10):
        scan(folder, [minute], shower(minute / 8), pixels=60, km=2)
    gauge_reads(site, 3, range(-240, 0, 10))
    site.poll()
    before = len(site.rows("rain").times)
    site.restart()
    site.poll()
    assert (len(site.rows("rain").times), len(site.forecasts())) == (before, 1)
    scan(folder, [0], shower(0), pixels=60, km=2)
    site.poll()
    assert site.forecasts()[-1].issued_at == NOW


def test_unusable_frames_are_reported_and_block_nothing(radar_plant, folder):
    scan(folder, [60], even(1))
    (folder / "half.h5").write_bytes((folder / "60.h5").read_bytes()[:3000])
    write_composite(folder / "their-nowcast", NOW - 600, even(50), "dwd", lead=300)
    scan(folder, [-10], even(2))
    scan(folder, [0], lambda east, north: np.where(east < 2, np.nan, 9))
    site = radar_plant()
    warnings = site.poll()
    assert site.values("rain") == {-10: 2, 0: None}
    for problem in ("60.h5: its time", "half.h5: is damaged", "saw only 17% of the catchment"):
        assert problem in warnings


def test_a_catchment_outside_the_image_is_reported(radar_plant, folder):
    scan(folder, [0], even(1))
    assert "the catchment lies outside it" in radar_plant(box=(200, 0, 205, 5)).poll()


def test_a_late_gauge_reading_corrects_the_merged_rain(radar_plant, folder):
    scan(folder, range(-30, 1, 5), even(4))
    site = radar_plant(gauges=GAUGES)
    site.poll()
    assert site.values("rain") == {-30: 4, -20: 4, -10: 4, 0: 4}
    gauge_reads(site, 8, [-30, -20, -10])
    site.poll()
    assert 6 < site.values("rain")[-10] < 8
    assert site.values("rain")[0] == 4


def test_a_faulty_gauge_is_left_out(radar_plant, folder):
    scan(folder, [-10, 0], even(4))
    site = radar_plant(gauges=GAUGES)
    gauge_reads(site, 9999, [-10, 0])
    site.poll()
    assert site.values("rain") == {-10: 4, 0: 4}


def test_with_neither_radar_nor_gauge_the_rain_is_missing(radar_plant, folder):
    scan(folder, [-60, -50], even(4))
    site = radar_plant(gauges=GAUGES)
    site.poll()
    assert list(site.values("rain")) == [-60, -50]


def test_gauges_carry_a_radar_outage_and_the_radar_takes_over_again(radar_plant, folder):
    scan(folder, [-10, 0], even(0))
    site = radar_plant(gauges=GAUGES, every="1s")
    gauge_reads(site, 0, [-20, -10, 0])
    running = Sources(site.context)
    running.start()
    try:
        wait_for(lambda: 0 in site.values("rain"))
        shutil.rmtree(folder)
        wait_for(lambda: site.health() and site.health().failures)
        site.clock.time += 1200
        gauge_reads(site, 12, [10, 20])
        wait_for(lambda: 20 in site.values("rain"))
        assert site.values("rain") == {-20: 0, -10: 0, 0: 0, 10: 12, 20: 12}
        folder.mkdir()
        scan(folder, [10, 20], even(30))
        wait_for(lambda: site.values("rain")[20] > 15)
    finally:
        running.stop()


def test_after_a_restart_gauges_alone_do_not_overwrite_what_the_radar_saw(radar_plant, folder):
    scan(folder, [-10, 0], even(20))
    site = radar_plant(gauges=GAUGES)
    gauge_reads(site, 2, [-10, 0])
    site.poll()
    before = site.values("rain")
    for path in folder.iterdir():
        path.unlink()
    site.restart()
    site.poll()
    assert site.values("rain") == before


def test_a_gauge_far_away_is_taken_for_a_slip(radar_plant):
    site = radar_plant(gauges={"gauge": {"longitude": 55.7, "latitude": 12.5}})
    assert "check its longitude and latitude" in site.failure()


def test_the_pictures_show_a_shower_west_of_the_catchment_heading_for_it(radar_plant, folder):
    site = radar_plant()
    for minute in (-20, -10, 0):
        scan(folder, [minute], shower(minute / 2 - 30), pixels=120, km=2)
    site.poll()
    with site.context.database.read() as connection:
        rows = radar_pictures.of_site(connection, "plant")

    def km_east(row):
        classes = np.frombuffer(zlib.decompress(row.classes), np.uint8).reshape(row.side, -1)
        heaviest = np.nonzero(classes == classes[classes < 255].max())[1]
        return ((heaviest.mean() + 0.5) / row.side - 0.5) * row.width_km

    by_minute = {(row.time - NOW) // 60: km_east(row) for row in rows}
    assert [row.is_nowcast for row in rows] == [False] * 3 + [True] * 12
    assert [by_minute[minute] for minute in (-20, 0, 60)] == pytest.approx([-40, -30, 0], abs=4)
    assert np.ptp(rows[0].outline[0], axis=0) * rows[0].width_km == pytest.approx([6, 6], abs=0.3)
