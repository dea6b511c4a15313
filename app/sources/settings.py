"""The settings of each kind of source."""

from collections.abc import Mapping

from app.settings.values import Section


class SourceSettings(Section):
    kind: str

    def check_series(self, units: Mapping[str, str]) -> None:
        """Raise ValueError if this names a series that the site, with these units, lacks."""
