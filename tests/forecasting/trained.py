"""Trainings that several test files share."""

from functools import cache

from forecasting.forecaster import Forecaster
from forecasting.memory import Memory
from forecasting.simulator import SITE
from forecasting.training import Recipe, train
from tests.plants import TRAINED_UNTIL, record


@cache
def training(family="auto"):
    return train(record(), SITE, Recipe(family), TRAINED_UNTIL)


def issue(fitted, source, times, site=SITE, memory=None):
    return Forecaster(site, fitted).issue(source, memory or Memory(), times)[0]
