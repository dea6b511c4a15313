"""Radar pictures that agree with a simulated plant's rain: bands that come from the west."""

import numpy as np

from forecasting.observations.record import Readings
from forecasting.radar.picture import SIDE, RadarPicture, rain_classes
from forecasting.site import HOUR, MINUTE

_WIDTH_KM, _SPEED_KM_H = 120.0, 30.0
_EVERY, _PAST, _AHEAD = 10 * MINUTE, HOUR, 90 * MINUTE
_TURNS = np.linspace(0, 2 * np.pi, 25)
_RADII = 0.05 + 0.012 * np.sin(3 * _TURNS) + 0.008 * np.cos(2 * _TURNS)
_OUTLINE = [(0.5 + _RADII * [np.cos(_TURNS), np.sin(_TURNS)]).T.round(4).tolist()]


def simulated_pictures(rain: Readings, now: int) -> list[RadarPicture]:
    """`rain` is in mm every ten minutes. The nowcast is simulated as a perfect one."""
    east, south = np.meshgrid(*[np.linspace(-_WIDTH_KM / 2, _WIDTH_KM / 2, SIDE)] * 2)
    newest, pictures = now // _EVERY * _EVERY, []
    near = rain.where(np.abs(rain.times - now) < 6 * HOUR)
    for time in range(newest - _PAST, newest + _AHEAD + 1, _EVERY):
        # When the air that is now at each place passes the catchment's meridian.
        passing = time - (east + 0.3 * south + 4 * np.sin(south / 11)) * (HOUR / _SPEED_KM_H)
        rates = np.interp(passing, near.times, near.values * HOUR / _EVERY, 0, 0)
        cells = 1 + 0.6 * np.sin(south / 5) * np.cos(passing / 700 + south / 9)
        rates *= cells * np.exp(-((south / 45) ** 4))
        pictures.append(RadarPicture(time, time > newest, rain_classes(rates), _WIDTH_KM, _OUTLINE))
    return pictures
