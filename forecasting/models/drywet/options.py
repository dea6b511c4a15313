"""The settings of the drywet family."""

from pydantic import Field

from forecasting.models.base import Options


class DryWetOptions(Options):
    order: int | None = Field(
        None, ge=1, le=3, description="Of the transfer function; unset, cross-validation chooses."
    )
    gauge: str | None = Field(
        None, description="The one rain series to use; unset, cross-validation chooses."
    )
    dry_lookback_months: int | None = Field(
        None, ge=1, le=24, description="History for the dry part; unset, validation chooses."
    )
    wet_lookback_months: int | None = Field(
        None, ge=1, le=24, description="History for the wet part; unset, validation chooses."
    )
    capacity: float | None = Field(
        None,
        gt=0,
        allow_inf_nan=False,
        description="The most the sewer carries, in m3/h; unset, it is learnt if flow levels off.",
    )
