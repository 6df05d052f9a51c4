"""MinT across series and the 12 months of a year, on one thread: beside one Cholesky factorisation, beside FoReco, and
on 5,000 series. Both libraries get the same residuals. FoReco is left out where Rscript cannot load it."""

import shutil
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROOT, Tourism, cpu_seconds, data_parser, in_own_process, print_header, print_row
from scale import measured
from scipy.linalg import cho_factor
from shapes import sales, tree

from recon_opt import Hierarchy, MinT, forecast_base

warnings.simplefilter("ignore")
IN_FORECO = {"wls_order": "wlsv", "shrink_order": "bdshr"}


def tourism_across_time(path: Path, years: int) -> tuple[Hierarchy, np.ndarray, np.ndarray]:
    """The joint hierarchy, the residuals of the years before 2019, and that year's base forecasts."""
    data = Tourism.load(path)
    joint = data.hierarchy.across_time(12)
    kept = ROOT / f"build/tourism_across_time_{years}.npz"
    if not kept.exists():
        actual = data.actual[-12 * (years + 1) : -12]
        made = forecast_base(joint, actual, 12, "additive_ets")
        kept.parent.mkdir(exist_ok=True)
        draft = kept.with_suffix(".partial.npz")
        np.savez(draft, residuals=joint.time.arrange(actual).to_numpy() - made.fitted, base=made.forecasts)
        draft.replace(kept)
    with np.load(kept) as made:
        return joint, made["residuals"], made["base"]


def reconciled(joint: Hierarchy, residuals: np.ndarray, base: np.ndarray, covariance: str, nonnegative: bool):
    return MinT(covariance).fit(joint, residuals=residuals).reconcile(base, nonnegative=nonnegative)


def has_foreco() -> bool:
    loading = ["Rscript", "-e", "library(FoReco)"]
    return bool(shutil.which("Rscript")) and subprocess.run(loading, capture_output=True, check=False).returncode == 0


def by_foreco(joint: Hierarchy, residuals: np.ndarray, base: np.ndarray, comb: str, nn: str):
    """Its seconds, and its result in its own layout."""
    series = joint.time.series
    tables = {"base": as_foreco(joint, base), "residuals": as_foreco(joint, residuals)}
    tables["aggregates"] = np.delete(series.S.toarray(), series.bottom, axis=0)
    with tempfile.TemporaryDirectory() as folder:
        for name, values in tables.items():
            np.savetxt(f"{folder}/{name}.csv", values, delimiter=",")
        call = ["Rscript", str(ROOT / "benchmarks/peers/run_foreco.R"), folder, comb, nn, "5"]
        seconds = float(subprocess.run(call, capture_output=True, text=True, check=True).stdout.split()[-1])
        return seconds, np.loadtxt(f"{folder}/result.csv", delimiter=",")


def as_foreco(joint: Hierarchy, values: np.ndarray) -> np.ndarray:
    """A row for each series, the bottom ones last. The columns run through all the years at each order."""
    series = joint.time.series
    order = np.r_[np.setdiff1d(np.arange(series.n_series), series.bottom), series.bottom]
    return pd.concat(joint.time.split(values).values()).to_numpy().T[order]


def cholesky_seconds(order: int) -> float:
    root = np.random.default_rng(0).normal(size=(order, 2 * order))
    return cpu_seconds(partial(cho_factor, np.asfortranarray(root @ root.T), check_finite=False), 15)


def on_tourism(path: Path, years: int) -> None:
    joint, residuals, base = tourism_across_time(path, years)
    # Tourism's own forecasts hardly meet the bound, so a second case lowers every region's by the same amount.
    months = joint.S @ np.ones(joint.n_bottom)
    lowered = base - np.quantile(base[0, joint.bottom], 0.1) * months
    with_foreco = has_foreco()
    for covariance, comb in IN_FORECO.items():
        for case, forecasts in {"free": base, "non-negative": base, "non-negative, lowered": lowered}.items():
            work = partial(reconciled, joint, residuals, forecasts, covariance, case != "free")
            seconds = cpu_seconds(work, 15)
            cells = [years, covariance, case, np.sum(work()[:, joint.bottom] == 0), f"{1000 * seconds:.1f}"]
            cells.append(f"{seconds / cholesky_seconds(joint.n_bottom):.1f}")
            if with_foreco:
                runs = {nn: by_foreco(joint, residuals, forecasts, comb, nn) for nn in FORECO_ROUTES[case != "free"]}
                nn, (theirs, result) = min(runs.items(), key=lambda run: run[1][0])
                difference = np.abs(as_foreco(joint, work()) - result).max() / np.abs(result).max()
                cells += [f"{1000 * theirs:.0f} ({nn})", f"{theirs / seconds:.1f}", f"{difference:.0e}"]
            print_row(cells)


FORECO_ROUTES = {False: ["free"], True: ["bpv", "osqp"]}  # the faster of its exact ones counts


def on_many_series(covariance: str, nonnegative: bool, years: int = 10) -> dict:
    """Each scale's forecasts are the months' sums, with errors of their own."""
    series = tree(4756)
    actual, forecasts = sales(series, 12 * (years + 1), 1.0)
    joint = series.across_time(12)
    actual = joint.time.arrange(actual).to_numpy()
    forecasts = joint.time.arrange(forecasts[:, series.bottom] @ series.S.T).to_numpy()
    noise = np.random.default_rng(1).normal(size=forecasts.shape)
    forecasts = forecasts + 0.5 * np.sqrt(actual.mean(axis=0)) * noise

    def work() -> np.ndarray:
        model = MinT(covariance).fit(series.across_time(12), actual[:-1], forecasts[:-1])
        return model.reconcile(forecasts[-1:], nonnegative=nonnegative)

    found = measured(work)
    result = found.pop("result")
    incoherence = joint.incoherence(result) / np.abs(result).max()
    return found | {"incoherence": incoherence, "zeros": np.sum(result[:, joint.bottom] == 0)}


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("parts", nargs="*", default=["tourism", "large"])
    arguments = parser.parse_args()
    if "tourism" in arguments.parts:
        theirs = "FoReco's ms", "Times as fast", "Difference"
        print_header("Years", "Covariance", "Bounds", "At zero", "ms", "÷ Cholesky", *theirs)
        for years in (10, 21):
            in_own_process(on_tourism, arguments.data, years)
    if "large" in arguments.parts:
        print_header("5,000 series", "Non-negative", "At zero", "Seconds", "Process MB", "Incoherence")
        for covariance in IN_FORECO:
            for nonnegative in (False, True):
                found = in_own_process(on_many_series, covariance, nonnegative)
                figures = f"{found['seconds']:.1f}", f"{found['peak']:,.0f}", f"{found['incoherence']:.0e}"
                print_row([covariance, nonnegative, found["zeros"], *figures])


if __name__ == "__main__":
    main()
