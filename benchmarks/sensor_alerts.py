"""The alerts that the service raises through 2018 at Damhusåen, by kind and cause.

python -m benchmarks.sensor_alerts DATA, where DATA holds the folder copenhagen.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from app.common.clock import ManualClock
from app.context import Context
from app.live.service import Service
from app.playback.player import Player, Tape
from app.settings.load import parse_settings
from benchmarks.datasets import copenhagen, epoch
from benchmarks.plant import install
from db.tables import alerts
from forecasting.training.trainer import Recipe, train

_START, _END, _CYCLE = epoch("2018-01-01"), epoch("2019-01-01"), 600


def count_alerts(data: Path, database: Path) -> Counter[str]:
    record, site = copenhagen(data, "damhusaen")
    settings = {
        "timezone": site.timezone,
        "cycle": f"{_CYCLE}s",
        "ats": {"threshold": site.ats.threshold},
        "recalibration": {"enabled": False},
        "series": {
            sensor.name: {"role": sensor.role, "unit": "mm" if sensor.role == "rain" else "m3/h"}
            for sensor in site.sensors
        },
    }
    document = {"database": f"sqlite:///{database}", "sites": {"damhusaen": settings}}
    context = Context.open(parse_settings(document), ManualClock(_START))
    install(context, train(record, site, Recipe("persistence"), _START).fitted)
    player, service = Player(context, {"damhusaen": Tape(record.readings)}), Service(context)
    for now in range(_START, _END, _CYCLE):
        player.advance(service, now)
    with context.database.read() as connection:
        rows = connection.execute(alerts.select()).all()
    return Counter(f"{row.kind} {row.details.get('state', '')}" for row in rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        counts = count_alerts(Path(sys.argv[1]), Path(folder) / "plant.db")
    for cause, count in sorted(counts.items()):
        print(f"{cause:<30}{count:>5}")
