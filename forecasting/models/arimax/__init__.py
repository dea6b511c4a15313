"""Automatic Box-Jenkins selection, after Jóhannesson (2020) and Jóhannesson et al. (2021)."""

from forecasting.models.arimax.model import Arimax

__all__ = ["Arimax"]
