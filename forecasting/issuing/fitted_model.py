"""A trained model as it is stored: its parameters and all that was learnt with them."""

from dataclasses import asdict, dataclass, field, replace

from forecasting.arrays import Json
from forecasting.ats.chance import AlertLevels
from forecasting.control.runoff import RunoffModel, layout_of
from forecasting.errors import StoredModelError
from forecasting.models import FAMILIES, family
from forecasting.models.base import Model
from forecasting.observations.profile import Profiles
from forecasting.site import MINUTE, FutureRain, Site

FORMAT = 1
_BY_RULE = (
    "Raised by measured flow alone: on held-out data, no forecast alert was worth its false alarms "
    "and needless hours. Set ats.raise_probability to overrule this"
)


@dataclass(frozen=True)
class FittedModel:
    family: str
    model: Model
    trained_from: int
    trained_until: int
    future_rain: FutureRain = "none"
    alert_levels: AlertLevels = field(default_factory=AlertLevels)
    ats_tradeoff: list[Json] = field(default_factory=list)
    """What each raise level would have given on held-out forecasts."""
    drift_below: float | None = None
    """A live skill that held-out forecasts seldom fell to."""
    profiles: Profiles | None = None
    """Of the feeds, from the whole history. The live service starts from them."""
    takes_rain_forecasts: bool = False
    """It reads them if they come, though it was trained with none."""
    verdict: Json | None = None
    """On the alerts that held-out forecasts would have raised."""
    runoff: RunoffModel | None = None
    """Of the basins, if the site has a network and it is still as it was in training."""

    @property
    def rain_ahead(self) -> FutureRain:
        return "stored" if self.takes_rain_forecasts else self.future_rain

    def describe(self) -> Json:
        levels = self.alert_levels.overridden_by(self.model.site.ats)
        return self.model.describe() | {
            "alert": _BY_RULE if levels.by_rule else "Raised by the forecast",
            "raise_probability": levels.raise_probability,
            "release_probability": levels.release_probability,
            "release_after_min": levels.release_after // MINUTE,
            "ats_tradeoff": self.ats_tradeoff,
            **({"runoff": self.runoff.describe()} if self.runoff else {}),
        }

    def to_json(self) -> Json:
        site = self.model.site
        return {
            "format": FORMAT,
            "family": self.family,
            "family_format": self.model.format,
            "step": site.step,
            "horizon": site.horizon,
            "series": {sensor.name: sensor.role for sensor in site.sensors},
            "series_order": list(site.series_order),
            "trained_from": self.trained_from,
            "trained_until": self.trained_until,
            "future_rain": self.future_rain,
            "takes_rain_forecasts": self.takes_rain_forecasts,
            "alert_levels": asdict(self.alert_levels),
            "ats_tradeoff": self.ats_tradeoff,
            "drift_below": self.drift_below,
            "verdict": self.verdict,
            "profiles": self.profiles and self.profiles.to_json(),
            "runoff": self.runoff and self.runoff.to_json(),
            "parameters": self.model.parameters(),
        }

    @classmethod
    def from_json(cls, document: Json, site: Site) -> "FittedModel":
        """Series added to the site since training are left out until it is retrained."""
        try:
            return cls._read(document, site)
        except StoredModelError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise StoredModelError(f"the stored model is damaged: {error!r}") from error

    @classmethod
    def _read(cls, document: Json, site: Site) -> "FittedModel":
        name, stored_format = document["family"], document["family_format"]
        if (
            document["format"] > FORMAT
            or name not in FAMILIES
            or stored_format > family(name).format
        ):
            raise StoredModelError(f"this {name} model was stored by a later release")
        if (document["step"], document["horizon"]) != (site.step, site.horizon):
            raise StoredModelError("the model was trained for another step or horizon: retrain")
        used = tuple(s for s in site.sensors if document["series"].get(s.name) == s.role)
        if gone := set(document["series"]) - {sensor.name for sensor in used}:
            raise StoredModelError(
                f"the model needs {', '.join(sorted(gone))}, no longer in the settings: retrain"
            )
        parameters = family(name).upgrade(document["parameters"], stored_format)
        site = replace(site, sensors=used, series_order=tuple(document.get("series_order", ())))
        runoff = document.get("runoff")
        fits = runoff and site.network and runoff["layout"] == layout_of(site.network)
        return cls(
            family=name,
            model=family(name).restore(site, parameters),
            trained_from=document["trained_from"],
            trained_until=document["trained_until"],
            future_rain=document["future_rain"],
            alert_levels=AlertLevels(**document["alert_levels"]),
            ats_tradeoff=document["ats_tradeoff"],
            drift_below=document["drift_below"],
            verdict=document.get("verdict"),
            profiles=Profiles.from_json(learnt) if (learnt := document.get("profiles")) else None,
            takes_rain_forecasts=document.get("takes_rain_forecasts", False),
            runoff=RunoffModel.from_json(document["runoff"], site) if fits else None,
        )
