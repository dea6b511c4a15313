"""A bad network is refused with its cause."""

import re
import tomllib

import pytest

from app.settings.load import parse_settings
from forecasting.errors import InputError
from tests.basins import SETTINGS, SITE


def test_each_basin_comes_before_the_one_that_it_drains_to():
    network = SITE.network

    assert [basin.name for basin in network.basins][-1] == "harbour"
    assert network.receivers == [2, 2, 3]
    assert sorted(basin.volume for basin in network.basins) == [1200, 2000, 3000]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("volume = 2000", 'volume = 2000\nto = "north"', "is a loop, and never reaches the plant"),
        ("volume = 2000", 'volume = 2000\nto = "harbour"', "harbour -> harbour is a loop"),
        ('to = "harbour"', 'to = "harbor"', "basins.north.to: there is no 'harbor'"),
        ("basins.east]", "basins.plant]", "the name 'plant' is taken"),
        ('= "east_level"', '= "east_out"', "east.level_series: 'east_out' is no series with role"),
        ('= "east_out"', '= "inflow"', "'inflow' is no series with role 'upstream'"),
        ('= "east_out"', '= "north_out"', "'north_out' belongs to basin 'north' too"),
        ("[1, 400]", "[1, 4000]", "curve must rise"),
        ("[[0, 0],", "[[0, 10],", "must begin at a volume of 0"),
        ("curve =", "volume = 5\ncurve =", "either volume and full_level, or a curve"),
        ("volume = 2000", "", "either volume and full_level, or a curve"),
        ("volume = 2000", "volume = 2000\nempty_level = 4", "full_level must be above"),
        ("ats_capacity = 2100", "ats_capacity = 1000", "ats_capacity must not be below"),
        ('"20min"', '"3h"', "north.travel_time must be below horizon"),
        ("max_outflow = 2000", "max_outflow = 0", "harbour.max_outflow"),
    ],
)
def test_a_bad_network_is_refused(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_settings(tomllib.loads(SETTINGS.replace(old, new, 1)))
