"""The paper's claims as executable checks, and Hypothesis strategies to test your own with."""

from .case import Case
from .claims import CLAIMS, Claim
from .coherence import coherence_residual
from .properties import check_reconciler
from .search import Outcome, verify
from .strategies import (
    coherent_data,
    crossed_groups,
    forecast_histories,
    hierarchies,
    histories,
    regressors,
    scalings,
    signed_constraints,
    temporal_hierarchies,
    trees,
    whole_histories,
)

__all__ = [
    "CLAIMS",
    "Case",
    "Claim",
    "Outcome",
    "check_reconciler",
    "coherence_residual",
    "coherent_data",
    "crossed_groups",
    "forecast_histories",
    "hierarchies",
    "histories",
    "regressors",
    "scalings",
    "signed_constraints",
    "temporal_hierarchies",
    "trees",
    "verify",
    "whole_histories",
]
