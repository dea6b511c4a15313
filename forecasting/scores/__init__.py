"""Verification scores for issued forecasts, and a test of whether two models differ."""

from forecasting.scores.comparison import compare
from forecasting.scores.report import score_report

__all__ = ["compare", "score_report"]
