"""The few lines that `reconcile` prints."""

import numpy as np
import pandas as pd

from .. import Conditioning, FittedMap, Hierarchy, Reconciler
from ..errors import listing
from ..tables import Inputs, Job
from .results import Plan
from .wording import with_flags

NOT_SAVED = "bounds, overrides and --integer are not saved with the model. Give them each time"


def reading_lines(inputs: Inputs, made_by: str | None = None) -> list[str]:
    """What the reader decided, and how any base forecasts were made."""
    lines = [("read", with_flags(note)) for note in inputs.notes]
    if made_by:
        if calendar := inputs.calendar:
            lines.append(("calendar", f"{calendar} (--calendar)"))
        lines.append(("base", made_by))
    return [f"{label:<13}{text}" for label, text in lines]


def summary(method: str, model: Reconciler, job: Job, reconciled: pd.DataFrame) -> dict[str, str]:
    hierarchy = model.hierarchy_
    reconciled = reconciled[hierarchy.names]
    base = job.base.reindex(columns=hierarchy.names).fillna(reconciled)  # a series without one has not moved
    fitted_map = model.maps_[0]
    lines = (
        {"method": f"{method}: {fitted_map.reason}"} if fitted_map.reason else {"method": method, **_tuning(fitted_map)}
    )
    if job.scales is not None and method == "auto":
        weights = (
            "the number of periods and series in each sum"
            if job.scales.errors is None
            else "each series' errors at each scale"
        )
        lines["method"] = f"auto: MinT, weighted by {weights}"
    if isinstance(model, Conditioning) and (sizes := model.effective_size_):  # it samples, and solves nothing
        lines["draws"] = f"an effective sample size of at least {sizes[0]:,.0f} in {sizes[1]:,}"
    else:
        lines["backend"] = ". ".join(filter(None, [model.report_.backend, model.report_.note]))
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

    if job.combines:
        weights = ", ".join(f"{name} {weight:.0%}" for name, weight in model.model_weights(job.base).items())
        lines["weights"] = f"{weights} (each model's share of the plan)"
    if len(set_aside := model.set_aside_):
        series, period, kind, value, _ = set_aside.iloc[0]
        lines["set aside"] = f"the {kind} {value:.6g} of {series} in {str(period).removesuffix(' 00:00:00')}"
        lines["set aside"] += f", and {len(set_aside) - 1:,} more" if len(set_aside) > 1 else ""

    if len(model.maps_) > 1:
        lines["horizons"] = f"{len(model.maps_)}, each fitted separately. The lines above are for the first"
    if job.stated:
        lines["uncertainty"] = f"from the base model's columns {listing(each.column for each in job.stated)}"

    lines["moved"] = f"{_moves(hierarchy, base, reconciled)} (mean absolute change, as a share of the base forecasts)"
    before = hierarchy.incoherence(base)
    after = hierarchy.incoherence(reconciled)
    lines["incoherence"] = f"{before:.4g} before, {after:.2g} after (largest difference between a sum and its parts)"
    return lines


def plan_lines(plan: Plan, is_saved: bool) -> dict[str, str]:
    """What was done to the method's forecasts, and what a saved model assumes or leaves out."""
    lines = {}
    if overrides := plan.bounds.get("overrides"):
        count = len({each.where for each in overrides})
        lines["overrides"] = f"{count:,} {'row' if count == 1 else 'rows'} applied"
    if plan.planning.integer:
        move, series = plan.largest_rounding()
        lines["whole units"] = f"the largest move was {np.floor(1000 * move) / 1000:g}, in {series}"
    if assumptions := getattr(plan.fit, "assumptions", ()):
        lines["assumed"] = "; ".join(assumptions)
    if is_saved:
        lines["saved model"] = NOT_SAVED
    return lines


def _moves(hierarchy: Hierarchy, base: pd.DataFrame, reconciled: pd.DataFrame) -> str:
    changes = np.abs(reconciled.to_numpy() - base.to_numpy()).sum(axis=0)
    sizes = np.abs(base.to_numpy()).sum(axis=0)
    moves = []
    for level, series in hierarchy.levels.items():
        change = changes[series].sum()
        size = sizes[series].sum()
        moves.append(f"{level} {change / (size or 1.0):.1%}" if size or not change else f"{level} from zero")
    return ", ".join(moves)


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
