"""Estimators of the covariance W of the base forecasts' errors, for `MinT(covariance=...)`."""

from .by_model import ShrinkageByModel
from .cross_sectional import (
    Identity,
    Novelist,
    OracleShrinkage,
    PrincipalComponents,
    Sample,
    Shrinkage,
    Structural,
    Variances,
)
from .estimation import COVARIANCES
from .temporal import (
    Autocovariances,
    Autoregressive,
    OrderVariances,
    ShrinkageByOrder,
    ShrinkageBySeries,
    StructuralAcross,
    SummedShrinkage,
)

__all__ = [
    "COVARIANCES",
    "Autocovariances",
    "Autoregressive",
    "Identity",
    "Novelist",
    "OracleShrinkage",
    "OrderVariances",
    "PrincipalComponents",
    "Sample",
    "Shrinkage",
    "ShrinkageByModel",
    "ShrinkageByOrder",
    "ShrinkageBySeries",
    "Structural",
    "StructuralAcross",
    "SummedShrinkage",
    "Variances",
]
