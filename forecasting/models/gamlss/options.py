"""The settings of the `gamlss` family."""

from pydantic import Field

from forecasting.models.base import Options


class GamlssOptions(Options):
    lags: int = Field(6, ge=1, le=24, description="Recent steps of each series used as inputs.")
    flow_thresholds: int = Field(
        15, ge=1, le=30, description="Thresholds at which each flow or level is clipped."
    )
    rain_thresholds: int = Field(
        5, ge=1, le=15, description="Thresholds at which each rain input is clipped."
    )
    mse_weight: float = Field(
        10.0,
        ge=0,
        le=1e4,
        description="The weight of the mean's squared error beside the negative log-likelihood.",
    )
    paths: int = Field(200, ge=50, le=2000, description="Simulated paths in each forecast.")
