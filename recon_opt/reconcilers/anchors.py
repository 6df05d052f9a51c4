"""The reconcilers that a regression's `anchor` can name, and the design that they give it."""

from dataclasses import replace

from ..core.design import Design
from ..core.reconciler import Reconciler
from ..covariance import COVARIANCES
from ..errors import require_choice
from .mint import MinT
from .single_level import BottomUp


def anchored(design: Design, anchor: str | Reconciler | None) -> Design:
    if anchor is None or isinstance(anchor, Reconciler):
        return replace(design, anchor=anchor)
    named = {"random_walk": None, "bottom_up": BottomUp()} | {name: MinT(name) for name in COVARIANCES}
    require_choice("anchor", anchor, named)
    return design.in_changes() if anchor == "random_walk" else replace(design, anchor=named[anchor])
