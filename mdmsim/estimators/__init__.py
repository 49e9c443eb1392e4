"""Phase retrieval: transfer matrices from known inputs and measured intensities."""

from mdmsim.estimators.api import estimate
from mdmsim.estimators.protocol import Estimator
from mdmsim.registry import register

__all__ = ["Estimator", "estimate", "register"]
