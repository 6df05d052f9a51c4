"""Whole units, budgets, explanations and conditioning at size, each beside a piece of work that it builds on."""

import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from common import in_own_process, print_header, print_row
from scipy import stats
from shapes import m5, sales

from recon_opt import Auto, Hierarchy, MinT, ReconWarning, condition
from recon_opt.planning.overrides import Override

HORIZON = 28
ITEMS = 3000
Work = Callable[[], object]


def on_m5(model, level=0.0):
    hierarchy = m5()
    actual, forecasts = sales(hierarchy, 100 + HORIZON, level)
    return model.fit(hierarchy, actual[:100], forecasts[:100]), forecasts[100:]


def whole_units(level: float = 0.0, budget: bool = False) -> tuple[Work, Work, Callable]:
    model, base = on_m5(MinT("wls_var"), level)
    total = round(0.9 * base[:, 0].sum())
    overrides = [Override("", "", np.arange(HORIZON), np.zeros(HORIZON, int), total, total, is_sum=True)] * budget
    bounds = {"nonnegative": True, "overrides": overrides}
    model.reconcile(base[:1], integer=True)  # loads the kernel
    return (
        lambda: model.reconcile(base, **bounds),
        lambda: model.reconcile(base, integer=True, **bounds),
        lambda plain, whole: f"largest move {np.abs(whole - plain).max():.2f}",
    )


def explanation() -> tuple[Work, Work, Callable]:
    model, base = on_m5(Auto())
    return lambda: model.reconcile(base), lambda: model.explain(base), lambda _, table: f"{len(table):,} rows"


def counts(top_down: bool) -> tuple[Work, Work, Callable]:
    """Slow items in seven departments, whose totals are forecast 20% above their sums and far less surely."""
    item = np.arange(ITEMS)
    hierarchy = Hierarchy.from_keys(pd.DataFrame({"d": item % 7, "i": item}).astype(str), "d/i")
    means = hierarchy.aggregate(np.random.default_rng(0).lognormal(-0.5, 1.2, ITEMS))
    distributions = [stats.norm(1.2 * mean, 0.15 * mean) for mean in means[:-ITEMS]]
    distributions += [stats.nbinom(2, 2 / (2 + mean)) for mean in means[-ITEMS:]]
    return (
        lambda: [each.rvs(1000, random_state=0) for each in distributions],
        lambda: condition(hierarchy, distributions, top_down=top_down),
        lambda _, drawn: f"total {drawn[:, 0].mean() / means[0]:.2f} of the items' sum",
    )


CASES = {
    "Whole units, non-negative": ("Without whole units", whole_units),
    "The same for slow items": ("Without whole units", whole_units, -3.0),
    "The same with a budget over all the periods": ("Without whole units", whole_units, 0.0, True),
    "`explain` for Auto, every series": ("`reconcile`", explanation),
    "`condition`": ("Sampling the base distributions", counts, False),
    "`condition` from the top down": ("Sampling the base distributions", counts, True),
}


def measured(name: str) -> list[str]:
    warnings.simplefilter("ignore", ReconWarning)
    baseline, prepare, *arguments = CASES[name]
    *works, describe = prepare(*arguments)
    seconds = []
    results = []
    for work in works:
        start = time.process_time()
        results.append(work())
        seconds.append(time.process_time() - start)
    return [name, f"{seconds[1]:.1f}", baseline, f"{seconds[1] / seconds[0]:.1f}", describe(*results)]


if __name__ == "__main__":
    print_header("Work", "Seconds", "Baseline", "Ratio", "Result")
    for case in CASES:
        print_row(in_own_process(measured, case))
