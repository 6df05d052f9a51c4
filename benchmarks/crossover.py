"""Newton's method, coordinate descent and screened Newton on simulated lasso paths: the evidence for backend="auto"."""

import numpy as np
from common import cpu_seconds, print_header, print_row

from recon_opt.solvers import PenalizedRegression, solve_path

SHAPES = [(120, 112, 77), (1000, 400, 100), (100, 1000, 80), (100, 10_000, 10), (200, 10_000, 100)]
DEPTHS = {0.0: 0.2, 0.9: 0.02}  # by shared variance
BACKENDS = ("newton", "coordinate_descent", "auto")


def simulated(T: int, k: int, m: int, shared: float) -> PenalizedRegression:
    """Ten regressors matter; five common factors make up `shared` of each regressor's variance."""
    random = np.random.default_rng(0)
    factors = random.normal(size=(T, 5)) @ random.normal(size=(5, k)) / np.sqrt(5)
    X = np.sqrt(1 - shared) * random.normal(size=(T, k)) + np.sqrt(shared) * factors
    Y = X[:, :10] @ random.normal(size=(10, m)) + random.normal(size=(T, m))
    return PenalizedRegression(X / X.std(axis=0), Y, l1_ratio=1.0)


def path_of(problem: PenalizedRegression, depth: float) -> np.ndarray:
    """30 values of λ, from the least at which B = 0 down to `depth` times that."""
    largest = np.linalg.norm(problem.X.T @ problem.Y, axis=1).max() / len(problem.Y)
    return largest * np.geomspace(1, depth, 30)


def main() -> None:
    print_header("T × k × m", "Shared variance", "Rows kept", "Newton seconds", "Descent ÷ Newton", "Auto ÷ Newton")
    for shape in SHAPES:
        for shared, depth in DEPTHS.items():
            problem = simulated(*shape, shared)
            lams = path_of(problem, depth)
            newton, descent, auto = (
                cpu_seconds(lambda p=problem, lams=lams, b=backend: solve_path(p, lams, b), 3) for backend in BACKENDS
            )
            kept = len(solve_path(problem, lams)[-1].map.used_inputs())
            ratios = f"{descent / newton:.1f}", f"{auto / newton:.1f}"
            print_row([" × ".join(map(str, shape)), shared, kept, f"{newton:.3f}", *ratios])


if __name__ == "__main__":
    main()
