"""A reservoir cascade that is recalibrated at every step (Lund et al., as used by Löwe 2014)."""

from forecasting.models.autocal.model import Autocal

__all__ = ["Autocal"]
