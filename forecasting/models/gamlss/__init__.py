"""Distributional regression with Johnson's SU, after Sonnenschein and Ziel (2023)."""

from forecasting.models.gamlss.model import Gamlss

__all__ = ["Gamlss"]
