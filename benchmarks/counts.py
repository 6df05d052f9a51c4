"""Conditioning beside rounded MinT paths on the suite's count data, by the ranked probability score."""

import argparse
import warnings

import pandas as pd

from recon_opt import Auto, Conditioning, MinT, ReconWarning, benchmark

SETS = ["market_events", "pasta", "wales_ambulance"]
METHODS = {
    "condition": Conditioning(),
    "condition+mint-shrink": Conditioning(MinT()),
    "condition+auto": Conditioning(Auto()),
    "mint-shrink": MinT(),
    "auto": Auto(),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--base", default="additive_ets,theta")
    parser.add_argument("--origins", type=int, help="of each data set (default all)")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ReconWarning)
    limits = {"nonnegative": True, "integer": True}
    options = {"origins": arguments.origins, "standard": False, "level": 80, "limits": limits}
    result = benchmark(METHODS, sets=SETS, base=arguments.base.split(","), **options)
    rows = {}
    for (base, name), backtest in result.backtests.items():
        changes = backtest.changes("rps").iloc[:, -1]
        top, *_, bottom, everything = changes.index.unique("level")
        for label, level in (("top", top), ("bottom", bottom), ("all", everything)):
            rows[base, name, label] = changes[level]
        rows[base, name, "80% coverage"] = backtest.coverage(80).iloc[:, -1][everything]
    print("Percent changes in the ranked probability score, from the base forecasts' own paths. Negative is better.")
    print(pd.DataFrame(rows).T[list(METHODS)].round(1).to_string())
    print(f"{len(result.failures)} failures", *result.failures.to_numpy(), sep="\n")
