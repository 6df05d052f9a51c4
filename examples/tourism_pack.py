"""Gather the files of tourism_base_forecasts.R into the one that the tourism studies and the benchmarks read.

python examples/tourism_pack.py r-ets ets_base.npz
"""

import argparse
import re
from pathlib import Path

import numpy as np
import pandas as pd

from recon_opt import ReconError, datasets


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("output", type=Path)
    options = parser.parse_args(arguments)

    found = [
        match for path in sorted(options.folder.glob("*")) if (match := re.fullmatch(r"(\w+)-(\d+)\.csv", path.name))
    ]
    if len({match[1] for match in found}) != 1:
        raise SystemExit(f"{options.folder} must hold one model's files from tourism_base_forecasts.R.")
    try:
        data = datasets.load("tourism")
    except ReconError as error:
        raise SystemExit(str(error)) from None
    names = [name.rpartition("/")[2] for name in data.hierarchy.names]
    values = np.array([pd.read_csv(options.folder / match[0])[names] for match in found])
    draft = options.output.with_suffix(".partial.npz")
    np.savez(
        draft,
        actual=data.actual.to_numpy(),
        S=data.hierarchy.S.toarray(),
        names=names,
        starts=[int(match[2]) - 1 for match in found],
        fitted=values[:, : data.window],
        forecasts=values[:, data.window :],
    )
    draft.replace(options.output)
    print(f"Wrote {len(found)} origins to {options.output}")


if __name__ == "__main__":
    main()
