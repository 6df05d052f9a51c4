"""The suite: public hierarchies, each with AutoETS base forecasts at many origins. docs/accuracy.md has the format."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import ROOT

from recon_opt import Hierarchy
from recon_opt.evaluation.scores import geometric_change


@dataclass(frozen=True)
class Origin:
    actual: np.ndarray  # T × m
    fitted: np.ndarray
    psi: np.ndarray  # horizon × m
    base: np.ndarray
    future: np.ndarray

    def by_horizon(self) -> np.ndarray:
        """horizon × T × m fitted values. The error h steps ahead is a sum of the last h one-step errors."""
        errors = self.actual - self.fitted
        tables = [self.fitted]
        for lag, weights in enumerate(self.psi[1:], start=1):
            earlier = np.full(errors.shape, np.nan)
            earlier[lag:] = errors[:-lag]
            tables.append(tables[-1] - weights * earlier)
        return np.array(tables)


class DataSet:
    def __init__(self, path: Path) -> None:
        with np.load(path) as file:
            self._arrays = dict(file)
        self.name = path.stem
        self.season = int(self._arrays["season"])
        self.hierarchy = Hierarchy.from_summing_matrix(self._arrays["S"], self._arrays["names"])
        levels = self._arrays["levels"]
        self.levels = {str(level): np.flatnonzero(levels == level) for level in dict.fromkeys(levels)}
        self.actual = self.hierarchy.aggregate(self._arrays["actual"][:, self.hierarchy.bottom].astype(float))

    def origins(self, most: int | None = None) -> list[Origin]:
        """All of them, or that many, evenly spaced."""
        count = len(self._arrays["starts"])
        return [self._origin(i) for i in np.unique(np.linspace(0, count - 1, most or count).round().astype(int))]

    def _origin(self, i: int) -> Origin:
        fitted, psi, base = (self._arrays[name][i].astype(float) for name in ("fitted", "psi", "forecasts"))
        start = self._arrays["starts"][i]
        stop = start + len(fitted)
        return Origin(self.actual[start:stop], fitted, psi, base, self.actual[stop : stop + len(base)])


def suite_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data/suite", help="the folder of .npz files")
    parser.add_argument("--sets", nargs="+", help="only these data sets")
    parser.add_argument("--jobs", type=int, default=-1)
    return parser


def suite_files(folder: Path, names: list[str] | None) -> list[Path]:
    files = [folder / f"{name}.npz" for name in names] if names else sorted(folder.glob("*.npz"))
    if not files or not all(file.exists() for file in files):
        raise SystemExit(f"{folder} lacks the data sets. Give the suite's folder with --data.")
    return files


def ratios(squares: np.ndarray, base_squares: np.ndarray) -> tuple[float, float]:
    """The total and the series score, from each series' mean squared error, as ratios to the base forecasts'."""
    typical = 1 + float(geometric_change(squares, base_squares, np.arange(len(squares)))) / 100
    return squares.sum() / base_squares.sum(), typical


def mean_change(values: np.ndarray) -> np.ndarray:
    """The geometric mean of ratios over data sets, as a change in percent."""
    return 100 * np.expm1(np.log(values).mean(axis=0))
