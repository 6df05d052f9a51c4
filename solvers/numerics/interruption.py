"""Tell whether Ctrl-C stopped ECOS, which catches the signal itself."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

_SIGINT = -4
_INACCURATE = (10, 11, 12)  # optimal, infeasible and unbounded, each to reduced accuracy
_LARGEST = 1e50


def ecos_was_interrupted(raw: Any, data: Iterable[Any]) -> bool:
    """Stopped before its first step, it gives any inaccurate status. So it does if its `data` overflow there."""
    if raw["info"]["iter"] == 0 and raw["info"]["exitFlag"] in _INACCURATE:
        arrays = [each.data if sparse.issparse(each) else each for each in data]
        return all((np.abs(each) < _LARGEST).all() for each in arrays if isinstance(each, np.ndarray))
    return raw["info"]["exitFlag"] == _SIGINT


def scs_was_interrupted(raw: Any) -> bool:
    return bool(raw["info"]["status"] == "interrupted")
