"""A Gaussian process for dry flow and a transfer function for rain (Troutman et al. 2017)."""

from forecasting.models.drywet.model import DryWet

__all__ = ["DryWet"]
