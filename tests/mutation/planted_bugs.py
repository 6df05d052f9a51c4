"""Plant bugs, one at a time, and show that `recon-opt verify` catches each. `make planted-bugs` runs this."""

import os
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from mutation.faulty_copy import ROOT, faulty_copy, run_on


class Bug(NamedTuple):
    name: str
    claim: str  # one that must fail
    path: str
    right: str
    wrong: str

    def source(self) -> str:
        source = (ROOT / self.path).read_text("utf-8")
        if source.count(self.right) != 1:
            raise LookupError(f"{self.path} must hold {self.right!r} exactly once, to plant {self.name!r}.")
        return source.replace(self.right, self.wrong)

    def is_caught(self) -> bool:
        """By the claim's verdict. A crash does not count."""
        with faulty_copy(self.path, self.source()) as copy:
            result = run_on(copy, "-m", "recon_opt", "verify", "--claim", self.claim)
        return result.returncode == 1 and bool(re.search(r"\bFAILS\b", result.stdout))


RANDOM = "np.random.default_rng(0).normal(size=B.shape)"
LOW_LASSO = """
    def reconcile(self, base, **options):
        return super().reconcile(base, **options) * (0.98 if self.penalty == "lasso" else 1)

"""

# fmt: off
BUGS = [
    Bug("ridge with ν = λ for Tλ", "formula", "solvers/least_squares/ridge_svd.py",
        "nu = T * lams[:, None]\n        self.filters", "nu = lams[:, None]\n        self.filters"),
    Bug("Y is not scaled back in reconcile", "formula", "solvers/numerics/maps.py",
        "else y * self.output_scale", "else y"),
    Bug("the intercept is left in scaled units", "formula", "recon_opt/reconcilers/base/design.py",
        "mean = data.y_centre + c", "mean = data.y_centre / data.y_scale + c"),
    Bug("a sign in MinT's Woodbury step", "formula", "solvers/mint/projection.py",
        "y = y - U.T @ first", "y = y + U.T @ first"),
    Bug("conditioning weighs crossing sums without their tilts", "counts", "recon_opt/counts/draws.py",
        "logs + windows.tilts[crossing] * counts", "logs"),
    Bug("whole units are rounded one by one", "whole-units", "recon_opt/planning/region.py",
        "return whole.astype(np.int64)", "return np.rint(bounded).astype(np.int64)"),
    Bug("the lasso's gap is always 0", "gap", "solvers/lasso/reduction.py",
        "total, float(self.relative_gap(objective, gap)), tol", "total, 0.0, tol"),
    Bug("the lasso's certificate is always 0", "gap", "solvers/lasso/reduction.py",
        "return gap / np.maximum(", "return 0 * gap / np.maximum("),
    Bug("sparse-G's gap is always 0", "gap", "solvers/sparse_g/newton.py",
        "objective, gap, tol, steps", "objective, 0.0, tol, steps"),
    Bug("splitting's gap is always 0", "gap", "solvers/backend.py",
        "verdict.objective, verdict.gap, tol", "verdict.objective, 0.0, tol"),
    Bug("the sparse-G lasso has GS ≠ I", "unbiased", "solvers/sparse_g/closed_forms.py",
        "return point.C.T * point.d\n", "return point.C.T * point.d * 1.001\n"),
    Bug("sparse-G subsets have GS ≠ I", "unbiased", "solvers/subsets/series.py",
        "G = G + np.outer(shift, u)", "G = G + np.outer(shift, u + 1e-3 * ~dropped)"),
    Bug("Newton returns random numbers", "prop5", "solvers/lasso/newton.py",
        "self.name, rows, B, *proof", f"self.name, rows, {RANDOM}, *proof"),
    Bug("coordinate descent returns random numbers", "prop6", "solvers/lasso/descent.py",
        "return rows, B, proof, sweeps", f"return rows, {RANDOM}, proof, sweeps"),
    Bug("coordinate descent cuts single entries", "prop5-x", "solvers/lasso/descent.py",
        "return rows, B, proof, sweeps", "return rows, B * (abs(B) > 0.1 * abs(B).max(initial=0)), proof, sweeps"),
    Bug("the lasso's threshold is 5% high", "kkt", "solvers/lasso/reduction.py",
        "l1_per_lam=T * alpha", "l1_per_lam=1.05 * T * alpha"),
    Bug("the elastic net's ridge takes α", "statement", "solvers/lasso/reduction.py",
        "T * (1 - alpha) / x_unit**2", "T * alpha / x_unit**2"),
    Bug("the lasso never admits its last regressor", "kkt", "solvers/lasso/reduction.py",
        "    X /= x_unit\n", "    X /= x_unit\n    X[:, -1] = 0.0\n"),
    Bug("the lasso's objective lacks its constant", "gap", "solvers/lasso/reduction.py",
        "total = (objective + self.offset)", "total = objective"),
    Bug("every solve is called optimal", "status", "solvers/solution.py",
        '"optimal" if gap <= tol else "inaccurate"', '"optimal"'),
    Bug("a missed tolerance gives no warning", "status", "solvers/solve.py",
        "if missed.any():", "if False:"),
    Bug("a local search is called optimal", "status", "solvers/subsets/search.py",
        'Report("local_search", LOCAL,', 'Report("local_search", "optimal",'),
    Bug("enumeration skips the first candidate", "formula", "solvers/subsets/search.py",
        "members[-1] + 1 if members else 0", "members[-1] + 1 if members else 1"),
    Bug("an outside answer is its own lower bound", "wrong-answers", "solvers/general/certified.py",
        "relative_gap(objective - lower_bound,", "relative_gap(0.0,"),
    Bug("MinT's certificate ignores W", "wrong-answers", "solvers/problems/min_trace.py",
        "_relative(removed, np.abs", "_relative(0 * removed, np.abs"),
    Bug("ERM's lasso stops at a wrong gap", "gap", "solvers/lasso/entrywise.py",
        "gap = excess / max(objective, floor)", "gap = 1e-3 * excess / max(objective, floor)"),
    Bug("the empirical lasso has even weights", "statement", "recon_opt/reconcilers/sparse_g.py",
        "w=adaptive_weights(ols)", "w=np.ones(len(ols.T))"),
    Bug("sparse-G uses the wrong row of base", "formula", "recon_opt/reconcilers/sparse_g.py",
        "step = min(history.lead, len(base.values)) - 1", "step = -1"),
    Bug("splitting's lower bound is its objective", "gap", "solvers/splitting/route.py",
        "solver.proven_bound(tol, aim)", "reading.referee.objective(reading.values(candidate.Z))"),
    Bug("splitting halves the weight of a norm", "atoms", "solvers/splitting/atoms/norms.py",
        "weights=self.weights * np.abs(", "weights=self.weights / 2 * np.abs("),
    Bug("splitting returns tiny numbers for zeros", "kkt", "solvers/splitting/route.py",
        "Answer(reading.values(candidate.Z),", "Answer(reading.values([Z + 1e-12 for Z in candidate.Z]),"),
    Bug("standard deviations divide by T − 1", "formula", "recon_opt/fitting/preparation.py",
        "centred, centred) / len(A) if", "centred, centred) / (len(A) - 1) if"),
    Bug("decay favours the oldest periods", "formula", "recon_opt/reconcilers/base/design.py",
        "self.decay ** (periods[-1] - periods)", "self.decay ** (periods - periods[0])"),
    Bug("the anchor's forecasts are not added back", "formula", "recon_opt/reconcilers/base/design.py",
        "[result, self.whole.anchor], [1.0, 1.0]", "[result, self.whole.anchor], [1.0, 0.0]"),
    Bug("a fold sees the period that it forecasts", "formula", "recon_opt/reconcilers/base/regression.py",
        "design.window(split.start, split.stop)", "design.window(split.start, split.stop + 1)"),
    Bug("the shrinkage intensity divides by T²", "formula", "recon_opt/covariance/moments.py",
        "(T * (T - 1))", "(T * T)"),
    Bug("top-down's shares are shares of the sum", "formula", "recon_opt/reconcilers/single_level.py",
        '"average_proportions": _mean_shares',
        '"average_proportions": lambda parts, group: _mean_shares(parts.sum(axis=0, keepdims=True), group)'),
    Bug("reduced rank keeps the weakest directions", "formula", "recon_opt/reconcilers/reduced_rank.py",
        "eigenvectors[:, -rank:]", "eigenvectors[:, :rank]"),
    Bug("MinT does not sum its bottom series", "coherent", "solvers/mint/weighted.py",
        "return self.S @ moved[self.bottom]", "return y - 0.999 * self.D * self.multipliers(y)"),
    Bug("bounds ignore MinT's covariance", "bounds", "recon_opt/reconcilers/mint.py",
        "metric=metric", "metric=None"),
    Bug("the lasso has a ridge term, if asked for by name", "statement", "recon_opt/reconcilers/icomb.py",
        '"lasso": ElasticNet(1.0)', '"lasso": ElasticNet(0.9)'),
    Bug("the lasso's forecasts are 2% low", "statement", "recon_opt/reconcilers/icomb.py",
        "    def _given_lam(", LOW_LASSO + "    def _given_lam("),
    Bug("the nuclear norm gains 10% when it is scaled", "atoms", "solvers/splitting/atoms/spectral.py",
        "weight=self.weight * abs(", "weight=1.1 * self.weight * abs("),
    Bug("Huber's curvature is not scaled", "atoms", "solvers/splitting/atoms/entrywise.py",
        "self.softness / factor**2", "self.softness / np.abs(factor)"),
    Bug("the sparse group lasso shrinks its groups first", "atoms", "solvers/splitting/atoms/norms.py",
        "self.groups.prox(self.entries.prox(V, step), step)", "self.entries.prox(self.groups.prox(V, step), step)"),
    Bug("a registered atom loses its scale", "atoms", "solvers/splitting/atoms/users.py",
        "self.weight * self.factor**2)", "self.weight * self.factor)"),
    Bug("an epigraph's level rises too far", "atoms", "solvers/splitting/iteration.py",
        "level + (self.multipliers /", "level + (1.1 * self.multipliers /"),
    Bug("a curve's step misses its factor", "atoms", "solvers/splitting/atoms/entrywise.py",
        "self.weights * self.factor**2", "self.weights * self.factor"),
    Bug("outlying periods get more weight", "formula", "recon_opt/covariance/moments.py",
        "return 1 / np.maximum(", "return np.maximum("),
    Bug("Auto's weights sum to 1.1", "formula", "recon_opt/reconcilers/auto.py",
        "list(shares.values()))", "[1.1 * share for share in shares.values()])"),
    Bug("Auto's later horizons have another λ", "auto", "recon_opt/reconcilers/auto.py",
        "ScaledRidge(20.0,", "ScaledRidge(10.0,"),
    Bug("a spike stays in the aggregates", "auto", "recon_opt/data/outliers.py",
        "(hierarchy.S @ Y[np.ix_(periods, hierarchy.bottom)].T).T", "Y[periods]"),
    Bug("wild fitted values are replaced by their actuals", "auto", "recon_opt/data/outliers.py",
        "usual[columns] * (-1.0) ** periods", "0"),
    Bug("a combination ignores the models' correlations", "models", "recon_opt/fitting/optimal_combination.py",
        "np.array([1.0, -1.0])", "np.array([1.0, 0.0])"),
    Bug("NOVELIST's threshold is halved", "formula", "recon_opt/covariance/cross_sectional.py",
        "threshold = 2 * np.sqrt(", "threshold = np.sqrt("),
    Bug("autocorrelations are not centred", "time-scales", "recon_opt/covariance/temporal.py",
        "own.ravel() - own.mean()", "own.ravel()"),
    Bug("a summed covariance takes its largest eigenvalue", "time-scales", "recon_opt/covariance/temporal.py",
        "spectrum[-1]][0]", "spectrum[-1]][-1]"),
]
# fmt: on


def main() -> None:
    missed = 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for bug, is_caught in zip(BUGS, pool.map(Bug.is_caught, BUGS), strict=True):
            missed += not is_caught
            print(f"{'caught' if is_caught else 'MISSED'} by {bug.claim:<14}{bug.name}", flush=True)
    print(f"{len(BUGS) - missed} of {len(BUGS)} caught")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
