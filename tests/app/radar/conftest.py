from tests.app.sources.plant import plant
from tests.app.sources.servers import mosquitto, opc_server, website

__all__ = ["mosquitto", "opc_server", "plant", "website"]
