"""What intervals cost beside the point forecasts, on one thread. Each case runs in a process of its own."""

import argparse
import warnings
from statistics import median

import numpy as np
from common import ROOT, cpu_seconds, in_own_process, print_header, print_row
from scale import measured
from shapes import m5, sales, tree

from recon_opt import Auto, Hierarchy, MinT

warnings.simplefilter("ignore")
TOURISM_CASES = {
    "One-step fitted values": (False, False),
    "All 12 horizons": (True, False),
    "One step, non-negative": (False, True),
    "All 12 horizons, non-negative": (True, True),
}


def suite_tourism() -> tuple[Hierarchy, np.ndarray, dict[int, np.ndarray], np.ndarray]:
    """The first origin of tourism_large: its hierarchy, actuals, fitted values by horizon, and base forecasts."""
    path = ROOT / "build/tourism_large_by_horizon.npz"
    if not path.exists():
        from recon_opt import datasets, forecast_base

        data = datasets.load("tourism_large")
        actual = data.actual[: data.window]
        made = forecast_base(data.hierarchy, actual, data.horizon, "additive_ets")
        path.parent.mkdir(exist_ok=True)
        draft = path.with_suffix(".partial.npz")
        past = list(made.multi_step.values())
        np.savez(draft, S=data.hierarchy.S.toarray(), actual=actual, past=past, base=made.forecasts)
        draft.replace(path)
    with np.load(path) as data:
        return Hierarchy.from_summing_matrix(data["S"]), data["actual"], dict(enumerate(data["past"], 1)), data["base"]


def on_tourism(by_horizon: bool, nonnegative: bool) -> tuple[float, float, float]:
    """The seconds of the one-step fit and of the whole work, and the median of their ratios."""
    hierarchy, actual, past, base = suite_tourism()

    def fit() -> Auto:
        return Auto().fit(hierarchy, actual, past[1])

    def work() -> object:
        model = Auto().fit(hierarchy, actual, past[1], multi_step=past if by_horizon else None)
        return model.intervals(base, nonnegative=nonnegative)

    turns = [(cpu_seconds(fit, 9), cpu_seconds(work, 1)) for _ in range(3)]
    return *map(median, zip(*turns, strict=True)), median(whole / unit for unit, whole in turns)


def on_m5() -> dict:
    hierarchy = m5()
    actual, forecasts = sales(hierarchy, 365 + 28)
    found = measured(lambda: Auto().fit(hierarchy, actual[:365], forecasts[:365]).intervals(forecasts[365:]))
    return found | {"result": None}


def bootstrap(method: str, nonnegative: bool) -> dict:
    hierarchy = tree(5280)
    actual, forecasts = sales(hierarchy, 120 + 12, 1.0)
    model = {"MinT": MinT(), "Auto": Auto()}[method]

    def work() -> object:
        model.fit(hierarchy, actual[:120], forecasts[:120])
        return model.intervals(forecasts[120:], method="bootstrap", nonnegative=nonnegative)

    return measured(work) | {"result": hierarchy.n_series}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["tourism", "large"])
    parts = parser.parse_args().parts
    if "tourism" in parts:
        print_header("Auto with intervals on tourism_large", "One-step fit, seconds", "Seconds", "Ratio")
        for name, case in TOURISM_CASES.items():
            unit, seconds, ratio = in_own_process(on_tourism, *case)
            print_row([name, f"{unit:.3f}", f"{seconds:.2f}", f"{ratio:.1f}"])
    if "large" in parts:
        print_header("Fit and intervals", "Seconds", "Process MB")
        found = in_own_process(on_m5)
        print_row(["Auto on the M5 shape", f"{found['seconds']:.1f}", f"{found['peak']:,.0f}"])
        for method in ("MinT", "Auto"):
            found = in_own_process(bootstrap, method, False)
            name = f"{method}, bootstrap, {found['result']:,} series"
            print_row([name, f"{found['seconds']:.1f}", f"{found['peak']:,.0f}"])


if __name__ == "__main__":
    main()
