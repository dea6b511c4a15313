"""A simulated plant with some weeks of history, and a storm on its way."""

import time
from functools import partial
from pathlib import Path

from app.common.clock import ManualClock
from app.context import Context
from app.playback.player import Player, Tape
from app.settings.load import parse_settings
from forecasting.simulation.plant import RAIN_DELAY, SITE, simulate_plant
from forecasting.simulation.radar import simulated_pictures
from forecasting.site import DAY, HOUR, MINUTE

HISTORY = 21 * DAY
"""Too short for `auto`'s local learners, which would double the wait."""
RUNS_FOR = 365 * DAY
_RAINING_FOR = 20 * MINUTE
_STORM_EVERY = 30 * HOUR


def prepare_demo(folder: Path) -> tuple[Context, Player]:
    start = int(time.time()) // HOUR * HOUR
    site = {
        "label": "Simulated plant",
        "timezone": SITE.timezone,
        "ats": {"threshold": SITE.ats.threshold},
        "basin": vars(SITE.basin),
        "series": {
            "inflow": {"role": "inflow", "unit": "m3/h"},
            "upstream": {"role": "upstream", "unit": "m3/h"},
            "basin": {"role": "level", "unit": "m"},
            "rain": {"role": "rain", "unit": "mm", "delay": f"{RAIN_DELAY}s"},
        },
    }
    document = {"database": f"sqlite:///{folder / 'demo.db'}", "sites": {SITE.name: site}}
    context = Context.open(parse_settings(document), ManualClock(start))
    plant = simulate_plant(
        start - HISTORY,
        (HISTORY + RUNS_FOR) / DAY,
        storms_at=range(start - _RAINING_FOR, start + RUNS_FOR, _STORM_EVERY),
        nowcasts=True,
    )
    radar = partial(simulated_pictures, plant.readings["rain"])
    player = Player(context, {SITE.name: Tape(plant.readings, plant.nowcasts, radar)})
    player.feed(start)
    return context, player
