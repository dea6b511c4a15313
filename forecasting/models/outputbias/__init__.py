"""A deterministic cascade plus a bias process (Del Giudice et al. 2013; Löwe 2014)."""

from forecasting.models.outputbias.model import OutputBias

__all__ = ["OutputBias"]
