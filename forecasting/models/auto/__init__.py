"""`auto`: a blend of learners and of the other families. See docs/models/auto.md."""

from forecasting.models.auto.model import Auto

__all__ = ["Auto"]
