"""A stochastic reservoir cascade, after Breinholt et al. (2011) and Löwe (2014)."""

from forecasting.models.greybox.model import Greybox

__all__ = ["Greybox"]
