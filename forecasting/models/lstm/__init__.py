"""An LSTM that gives a Johnson SU distribution (Sonnenschein and Ziel 2023)."""

from forecasting.models.lstm.model import Lstm

__all__ = ["Lstm"]
