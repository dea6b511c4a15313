"""What every source is, and how the settings choose one."""

from abc import ABC, abstractmethod
from importlib import import_module
from typing import Generic, TypeVar

from app.extras import require_extra
from app.sources.inlet import Inlet
from app.sources.settings import CommonSettings, SourceSettings

_Settings = TypeVar("_Settings", bound=CommonSettings)

# For each kind, the class in the module of that name, and the extra that it needs.
_KINDS = {
    "http": ("HttpSource", None),
    "folder": ("FolderSource", None),
    "opcua": ("OpcUaSource", "opcua"),
    "mqtt": ("MqttSource", "mqtt"),
    "dmi_radar": ("DmiRadarSource", "radar"),
    "dmi_gauge": ("DmiGaugeSource", None),
    "open_meteo": ("OpenMeteoSource", None),
}


class SourceError(Exception):
    """The other end failed or refused. The message is fit to show as it is."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Source(ABC, Generic[_Settings]):
    """One feed of one site."""

    def __init__(self, settings: _Settings, inlet: Inlet) -> None:
        self.settings = settings
        self.inlet = inlet

    @abstractmethod
    def poll(self) -> None:
        """Hand the inlet whatever is new. Raise if the feed failed; `warn` if only a part did."""

    def keep_up(self) -> None:
        """Do what needs no feed. Called while polls fail, even beside one that hangs."""

    def close(self) -> None:
        """Let go of connections."""


def open_source(settings: SourceSettings, inlet: Inlet) -> Source[CommonSettings]:
    class_name, extra = _KINDS[settings.kind]
    if extra:
        require_extra(extra)
    return getattr(import_module(f"app.sources.{settings.kind}"), class_name)(settings, inlet)
