"""The few lines that `reconcile` prints."""

import pandas as pd

from .. import FittedMap, Reconciler
from ..errors import listing


def summary(method: str, model: Reconciler, base: pd.DataFrame, reconciled: pd.DataFrame) -> dict[str, str]:
    hierarchy = model.hierarchy_
    fitted_map = model.maps_[0]
    lines = (
        {"method": f"{method}: {fitted_map.reason}"} if fitted_map.reason else {"method": method, **_tuning(fitted_map)}
    )
    lines["backend"] = model.report_.backend
    if model.report_.note:
        lines["backend"] += f". {model.report_.note}"
    lines["gap"] = f"{model.report_.gap:.1e} ({model.report_.status})"

    kept = model.kept_
    lines["series kept"] = f"{len(kept):,} of {len(fitted_map.inputs):,}"
    if 0 < len(kept) < len(fitted_map.inputs):
        lines["series kept"] += f": {listing(kept)}"

    used = model.periods_used_
    if set(hierarchy.names) <= set(fitted_map.inputs):
        used = used[hierarchy.names]
    if used.max():
        lines["periods used"] = f"{used.max():,}"
    if used.min() < used.max():
        lines["periods used"] += f", but {used.min():,} for {used.idxmin()}"

    before = hierarchy.incoherence(base[hierarchy.names])
    after = hierarchy.incoherence(reconciled)
    lines["incoherence"] = f"{before:.4g} before, {after:.2g} after (largest gap between a sum and its parts)"
    return lines


def _tuning(fitted_map: FittedMap) -> dict[str, str]:
    lines = {"λ": "none" if fitted_map.lam is None else f"{fitted_map.lam:.6g}"}
    others = {name: value for name, value in fitted_map.params.items() if name != "lam"}
    if others:
        shown = {name: f"{value:.6g}" if isinstance(value, float) else value for name, value in others.items()}
        lines["parameters"] = ", ".join(f"{name} = {value}" for name, value in shown.items())
    if (validation := fitted_map.validation) is not None:
        folds, count = validation.errors.shape
        varied_lam = "lam" in validation.candidates[0] and len(set(validation.lams)) > 1
        lines["λ" if varied_lam or not others else "parameters"] += f" (chosen from {count} values on {folds} folds)"
    return lines
