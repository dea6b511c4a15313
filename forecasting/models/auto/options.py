"""The settings of `auto`."""

from typing import Any, Final, Literal, get_args

from pydantic import Field, field_validator, model_validator

from forecasting.models.base import Options

MemberName = Literal[
    "pretrained", "network", "trees", "linear", "arimax", "greybox", "gamlss", "drywet"
]
_MEMBERS = get_args(MemberName)
LEARNERS = ("network", "trees", "linear")
PRETRAINED: Final = "pretrained"
_OPAQUE = (PRETRAINED, "network", "trees")


class AutoOptions(Options):
    members: tuple[MemberName, ...] = Field(
        (PRETRAINED, "network", "linear"), description="What the blend may use."
    )
    interpretable: bool = Field(
        False, description="Use the linear fit and the families, and no network or trees."
    )
    member_options: dict[str, dict[str, Any]] = Field(
        default_factory=dict,
        description="Each member family's options; by default, those set for that family.",
    )

    @field_validator("members", mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        return [name.strip() for name in value.split(",")] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _not_empty(self) -> "AutoOptions":
        if not self.allowed:
            raise ValueError("no member is left for the blend")
        return self

    @property
    def allowed(self) -> list[str]:
        if not self.interpretable:
            return [name for name in _MEMBERS if name in self.members]
        chosen = self.members if "members" in self.model_fields_set else _MEMBERS
        return [name for name in _MEMBERS if name in chosen and name not in _OPAQUE]
