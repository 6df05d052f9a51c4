"""Time and memory on large hierarchies, on one thread. Each case runs in a process of its own."""

import argparse
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from common import cpu_seconds, in_own_process, print_header, print_row
from shapes import long_frame, m5, sales, tree

from recon_opt import Auto, IComb, MinT, reconcile_table

warnings.simplefilter("ignore")
M5_WORK = {
    "shrinkage MinT": lambda past, base: MinT().fit(*past).reconcile(base),
    "ridge at one λ": lambda past, base: IComb(lam=1000.0).fit(*past).reconcile(base),
    "tuned ridge": lambda past, base: IComb(n_jobs=1).fit(*past).reconcile(base),
    "tuned ridge, x": lambda past, base: IComb(standardize="x", n_jobs=1).fit(*past).reconcile(base),
    "tuned ridge, xy": lambda past, base: IComb(standardize="xy", n_jobs=1).fit(*past).reconcile(base),
    "lasso path to 100 rows": lambda past, base: IComb("lasso").path(*past, max_kept=100)[-1].apply(base),
    "Auto": lambda past, base: Auto(n_jobs=1).fit(*past).reconcile(base),
    "non-negative diagonal MinT": lambda past, base: MinT("wls_var").fit(*past).reconcile(base, nonnegative=True),
}


def measured(work: Callable[[], object], repeats: int = 1) -> dict:
    """The least CPU time, the process's peak, and how much of that the work added."""
    before, seconds = psutil.Process().memory_info().rss, []
    for _ in range(repeats):
        result, start = None, time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": min(seconds), "peak": peak / 1e6, "added": (peak - before) / 1e6, "result": result}


def on_m5(name: str) -> dict:
    hierarchy = m5()
    actual, forecasts = sales(hierarchy, 365 + 28, -2.0 if "negative" in name else 0.0)
    past, base = (hierarchy, actual[:365], forecasts[:365]), forecasts[365:]
    IComb("lasso", 1.0).fit(tree(3), *sales(tree(3), 9))  # loads the kernels
    unit = product_seconds(past[1] - past[2])
    first = measured(lambda: M5_WORK[name](past, base))
    found = measured(lambda: M5_WORK[name](past, base), 4 if first["seconds"] < 5 else 2)
    unit = min(unit, product_seconds(past[1] - past[2]))
    incoherence = hierarchy.incoherence(found["result"]) / np.abs(found["result"]).max()
    seconds = min(first["seconds"], found["seconds"])
    return {
        "seconds": seconds,
        "first": first["seconds"],
        "unit": unit,
        "peak": first["peak"],
        "incoherence": incoherence,
    }


def product_seconds(errors: np.ndarray) -> float:
    return cpu_seconds(lambda: errors @ errors.T)


def beside_peer(name: str, who: str, folder: Path) -> dict:
    leaves, periods, level = {
        "frames": (4756, 120, 1.0),
        "diagonal": (190_290, 24, 1.0),
        "non-negative": (2000, 60, -2.5),
    }[name]
    hierarchy = tree(leaves)
    actual, forecasts = sales(hierarchy, periods + 12, level)
    past, base = (hierarchy, actual[:periods], forecasts[:periods]), forecasts[periods:]
    base = base.clip(min=0) if name == "non-negative" else base  # the peer would clip them, and solve another problem
    if name == "frames":
        frames = long_frame(hierarchy, periods, m=base), long_frame(hierarchy, 0, y=past[1], m=past[2])
    if who == "ours":
        work = {
            "frames": lambda: (
                reconcile_table(MinT(center=True), hierarchy, frames[0], fitted=frames[1])
                .m.to_numpy()
                .reshape(-1, 12)
                .T
            ),
            "diagonal": lambda: MinT("wls_var").fit(*past).reconcile(base),
            "non-negative": lambda: MinT("wls_var").fit(*past).reconcile(base, nonnegative=True),
        }[name]
    else:
        from hierarchicalforecast.core import HierarchicalReconciliation
        from hierarchicalforecast.methods import MinTrace, MinTraceSparse
        from scipy import sparse

        arrays = {"y_hat": base.T.copy(), "y_insample": past[1].T.copy(), "y_hat_insample": past[2].T.copy()}
        names = np.array(hierarchy.names)
        if name == "frames":
            S = (
                pd.DataFrame(hierarchy.S.toarray(), names, names[hierarchy.bottom])
                .rename_axis("unique_id")
                .reset_index()
            )
            tags = {level: names[members] for level, members in hierarchy.levels.items()}
            peer = HierarchicalReconciliation([MinTrace("mint_shrink")])

            def work():
                result = peer.reconcile(frames[0], S_df=S, tags=tags, Y_df=frames[1], is_balanced=True)
                return result.iloc[:, -1].to_numpy().reshape(-1, 12).T
        else:
            is_sparse = who == "MinTraceSparse"
            S = sparse.csr_matrix(hierarchy.S) if is_sparse else hierarchy.S.toarray()

            def work():
                method = (MinTraceSparse if is_sparse else MinTrace)("wls_var", nonnegative=name == "non-negative")
                return method.fit_predict(S=S, **arrays)["mean"].T

    found = measured(work, 3 if who == "ours" else 1)
    np.save(folder / f"{who}.npy", found["result"])
    return found | {
        "result": None,
        "incoherence": hierarchy.incoherence(found["result"]) / np.abs(found["result"]).max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["m5", "peers"])
    arguments = parser.parse_args()
    if "m5" in arguments.parts:
        print_header("M5 shape", "Seconds", "÷ one product EE'", "The first run's", "Process MB", "Incoherence")
        for name in M5_WORK:
            found = in_own_process(on_m5, name)
            times = f"{found['seconds']:.2f}", *(f"{found[run] / found['unit']:.1f}" for run in ("seconds", "first"))
            print_row([name, *times, f"{found['peak']:,.0f}", f"{found['incoherence']:.0e}"])
    with tempfile.TemporaryDirectory() as folder:
        if "peers" in arguments.parts:
            print_header(
                "Work", "Peer", "Its seconds", "Ours", "Ratio", "Its MB added", "Ours", "Difference", "Our incoherence"
            )
            for name, peer in (
                ("frames", "MinTrace"),
                ("diagonal", "MinTraceSparse"),
                ("non-negative", "MinTrace"),
                ("non-negative", "MinTraceSparse"),
            ):
                ours, theirs = (in_own_process(beside_peer, name, who, Path(folder)) for who in ("ours", peer))
                a, b = (np.load(f"{folder}/{who}.npy") for who in ("ours", peer))
                times = (
                    f"{theirs['seconds']:.2f}",
                    f"{ours['seconds']:.3f}",
                    f"{theirs['seconds'] / ours['seconds']:.1f}",
                )
                memory = f"{theirs['added']:,.0f}", f"{ours['added']:,.0f}"
                print_row(
                    [
                        name,
                        peer,
                        *times,
                        *memory,
                        f"{np.abs(a - b).max() / np.abs(a).max():.0e}",
                        f"{ours['incoherence']:.0e}",
                    ]
                )


if __name__ == "__main__":
    main()
