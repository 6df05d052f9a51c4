"""Time recon-opt beside glmnet, scikit-learn, adelie and skglm on tourism, each on one thread.

A peer starts at its default tolerance, which is tightened until its worst objective on the path is within
1e-6 of the best known, or its time is up. recon-opt is timed again before and after each run of a peer.

A peer gets a folder with lams.txt and the prepared problems X0.txt, Y0.txt, X1.txt, ... It prints its version
when ready and its CPU seconds when done, and writes the last problem's λ × k × m coefficients.bin.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import ONE_THREAD, ROOT, Tourism, cpu_seconds, data_parser, print_header, print_row

from recon_opt import IComb
from recon_opt.solvers import PenalizedRegression, solve_path

EQUAL_ACCURACY = 1e-6
QUICK = 12  # seconds
TOLERANCES = {
    "glmnet": [1e-7, 1e-9, 1e-11, 1e-13, 1e-15],
    "scikit-learn": [1e-4, 1e-5, 1e-6, 1e-8],
    "adelie": [1e-7, 1e-11, 1e-12, 1e-13],
    "skglm": [1e-4, 1e-6, 1e-8],
}


@dataclass(frozen=True)
class Case:
    name: str
    ours: Callable[[], object]
    problems: list[PenalizedRegression]
    lams: list[float]
    peers: tuple[str, ...]


def cases(data: Tourism) -> Iterator[Case]:
    history = data.history(periods=100)
    for standardize in ("xy", "x", "none"):
        model = IComb("lasso", 1.0, standardize, grid="paper")
        yield Case(
            f"lasso-{standardize}",
            lambda model=model: [point.coef for point in model.path(*history)],
            [model.problem(*history)],
            [point.lam for point in model.path(*history)],
            tuple(TOLERANCES),
        )
    tuned = IComb("ridge", "cv", "x", grid="paper", n_jobs=1)
    folds = [IComb("ridge", 1.0, "x").problem(*data.history(periods=t)) for t in range(80, 121)]
    lams = [point.lam for point in tuned.path(*data.history())]
    yield Case("tuned-ridge-x", lambda: tuned.fit(*data.history()).coef_, folds, lams, ("glmnet",))


def run_peer(command: list[str], limit: float) -> tuple[str, float | None]:
    """The peer's version, and its CPU seconds unless it ran out of time."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | ONE_THREAD) as process:
        assert process.stdout is not None
        version = process.stdout.readline().strip()
        try:
            if process.wait(limit):
                raise OSError(f"exit status {process.returncode}")
        except subprocess.TimeoutExpired:
            process.kill()
            return version, None
        return version, float(process.stdout.read())


def timed_in_turns(case: Case, command: list[str], limit: float) -> tuple[str, float | None, float]:
    """The peer's version, its seconds and ours. A quick peer takes five turns, and the one of median ratio counts."""
    turns = []
    after = cpu_seconds(case.ours, 15)
    while not turns or (len(turns) < 5 and turns[0][0] < QUICK):
        version, seconds = run_peer(command, limit)
        before, after = after, cpu_seconds(case.ours, 15)
        if seconds is None:
            return version, None, (before + after) / 2
        turns.append((seconds, (before + after) / 2))
    return version, *sorted(turns, key=lambda turn: turn[0] / turn[1])[len(turns) // 2]


def compare(case: Case, peer: str, adelie_python: str, limit: float) -> Iterator[list[str]]:
    problem = case.problems[-1]
    lams = case.lams

    def objectives(path: np.ndarray | list[np.ndarray]) -> np.ndarray:
        return np.array([problem.at(lam).objective(B) for lam, B in zip(lams, path, strict=True)])

    best, ours = (objectives([s.map.dense() for s in solve_path(problem, lams, tol=tol)]) for tol in (1e-8, 1e-6))
    if peer == "glmnet":
        command = ["Rscript", str(ROOT / "benchmarks/peers/run_glmnet.R"), str(problem.l1_ratio)]
    else:
        command = [
            adelie_python if peer == "adelie" else sys.executable,
            str(ROOT / "benchmarks/peers/run_peer.py"),
            peer,
        ]

    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/lams.txt", lams)
        for i, each in enumerate(case.problems):
            np.savetxt(f"{folder}/X{i}.txt", each.X)
            np.savetxt(f"{folder}/Y{i}.txt", each.Y)
        for tol in TOLERANCES[peer]:
            version, seconds, our_seconds = timed_in_turns(case, [*command, folder, str(tol)], limit)
            start = [case.name, f"{peer} {version}", f"{tol:g}"]
            if seconds is None:
                our_cells = [f"{our_seconds:.3f}", f"{np.max(ours / best - 1):.0e}"]
                yield [
                    *start,
                    f"over {limit:g}",
                    "unfinished",
                    *our_cells,
                    f"over {limit / our_seconds:,.0f}",
                ]
                return
            theirs = objectives(
                np.fromfile(f"{folder}/coefficients.bin").reshape(-1, problem.X.shape[1], problem.Y.shape[1])
            )
            excess, our_excess = (np.max(values / np.minimum(best, theirs) - 1) for values in (theirs, ours))
            yield [
                *start,
                f"{seconds:.1f}",
                f"{excess:.0e}",
                f"{our_seconds:.3f}",
                f"{our_excess:.0e}",
                f"{seconds / our_seconds:,.0f}",
            ]
            if excess <= EQUAL_ACCURACY or seconds > limit / 2:
                return


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--adelie-python", default=sys.executable, help="an interpreter that has adelie")
    parser.add_argument("--limit", type=float, default=60, help="seconds for one run of a Python peer")
    parser.add_argument("--glmnet-limit", type=float, default=300)
    parser.add_argument("--only", nargs="*", default=[], help="names of cases or peers")
    parser.add_argument("--checkpoint", type=Path, default=ROOT / "benchmarks/results/peers.json")
    parser.add_argument("--resume", action="store_true", help="keep the rows that the checkpoint has")
    arguments = parser.parse_args()
    checkpoint, only = arguments.checkpoint, set(arguments.only)
    checkpoint.parent.mkdir(exist_ok=True)
    done = json.loads(checkpoint.read_text()) if arguments.resume and checkpoint.exists() else {}

    print_header("Work", "Peer", "Its tolerance", "Its seconds", "Its excess", "Our seconds", "Our excess", "Ratio")
    peers, names = only & set(TOLERANCES), only - set(TOLERANCES)
    for case in cases(Tourism.load(arguments.data)):
        for peer in case.peers:
            if (peers and peer not in peers) or (names and case.name not in names):
                continue
            key, limit = (
                f"{case.name} {peer}",
                arguments.glmnet_limit if peer == "glmnet" else arguments.limit,
            )
            try:
                done[key] = done.get(key) or list(compare(case, peer, arguments.adelie_python, limit))
            except OSError as error:
                print_row([case.name, peer, f"did not run: {error}", *[""] * 5])
                continue
            checkpoint.with_suffix(".partial").write_text(json.dumps(done))
            checkpoint.with_suffix(".partial").replace(checkpoint)
            for row in done[key]:
                print_row(row)


if __name__ == "__main__":
    main()
