"""The few lines that `reconcile` prints."""

from typing import Any

from ..core.reconciler import Reconciler
from ..errors import listing


def summary(method: str, model: Reconciler, base: Any, reconciled: Any) -> dict[str, str]:
    hierarchy, fitted, report, kept = model._fitted.hierarchy, model._fitted.maps[0], model.report_, model.kept_
    lines = {"method": f"{method}: {fitted.reason}" if fitted.reason else method}
    if not fitted.reason:
        lines["λ"] = "none" if fitted.lam is None else f"{fitted.lam:.6g}"
    if fitted.validation is not None:
        folds, values = fitted.validation.errors.shape
        lines["λ"] += f" (chosen from {values} values on {folds} folds)"
    used, inputs = (
        model.periods_used_[hierarchy.names if set(hierarchy.names) <= set(fitted.inputs) else fitted.inputs],
        len(fitted.inputs),
    )
    lines |= {
        "backend": report.backend,
        "gap": f"{report.gap:.1e} ({report.status})",
        "series kept": f"{len(kept):,} of {inputs:,}" + f": {listing(kept)}" * (0 < len(kept) < inputs),
    }
    if used.max():
        lines["periods used"] = f"{used.max():,}" + f", but {used.min():,} for {used.idxmin()}" * (
            bool(used.min() < used.max())
        )
    before, after = hierarchy.incoherence(base[hierarchy.names]), hierarchy.incoherence(reconciled)
    return lines | {"incoherence": f"{before:.4g} before, {after:.2g} after (largest gap between a sum and its parts)"}
