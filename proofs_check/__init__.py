"""The paper's coherence result as a measurement, and Hypothesis strategies to test it with."""

from .coherence import coherence_residual
from .strategies import hierarchies, histories

__all__ = ["coherence_residual", "hierarchies", "histories"]
