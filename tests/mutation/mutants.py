"""Mutate the solvers at random with Cosmic Ray, and list the mutants that neither `verify` nor the tests notice.

There are tens of thousands, so this takes a seeded sample. Results are appended to a file, and a second run resumes.
"""

import argparse
import ast
import difflib
import json
import os
import random
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from cosmic_ray import plugins
from cosmic_ray.ast import ast_nodes, get_ast_from_path
from cosmic_ray.mutating import mutate_code

from mutation.faulty_copy import ROOT, faulty_copy, run_on

SOLVER_TESTS = "solvers/test_backends.py solvers/test_certificates.py solvers/test_agreement.py"
# For each family of solvers: the claims that reach it, and the tests that are tried if those hold.
CHECKS = {
    "bounds": ("bounds", "fitting/test_bounds.py"),
    "lasso": ("kkt gap status", SOLVER_TESTS),
    "least_squares": ("formula gap", f"{SOLVER_TESTS} reconcilers/test_large.py"),
    "mint": ("formula", "reconcilers/test_mint.py solvers/test_agreement.py"),
    "sparse_g": ("kkt gap status", "reconcilers/test_sparse_g.py solvers/test_selection.py"),
    "splitting": ("kkt gap status", "solvers/splitting reconcilers/test_extend.py reconcilers/test_prototype.py"),
    "subsets": ("formula gap", "solvers/test_selection.py"),
}
# The others, such as + to <<, only crash.
OPERATORS = (
    *("Add_Sub", "Sub_Add", "Mul_Div", "Div_Mul", "Pow_Mul", "Delete_USub", "NumberReplacer"),
    *("Lt_Gt", "Gt_Lt", "LtE_GtE", "GtE_LtE", "Eq_NotEq", "NotEq_Eq", "Delete_Not", "Delete_Invert", "AddNot"),
    *("AndWithOr", "OrWithAnd", "TrueWithFalse", "FalseWithTrue", "ZeroIterationForLoop"),
)
SECONDS = 150  # then it is taken to hang


class Mutant(NamedTuple):
    path: str
    operator: str
    occurrence: int

    def source(self) -> str:
        return mutate_code(
            (ROOT / self.path).read_text("utf-8"), plugins.get_operator(self.operator)(), self.occurrence
        )

    def change(self) -> str:
        before = (ROOT / self.path).read_text("utf-8").splitlines()
        return "\n".join(list(difflib.unified_diff(before, self.source().splitlines(), n=0, lineterm=""))[2:])

    def killer(self) -> str | None:
        claims, tests = (each.split() for each in CHECKS[Path(self.path).parent.name])
        verify = "-m", "recon_opt", "verify", *(f"--claim={claim}" for claim in claims)
        pytest = "-m", "pytest", "-x", "-k", "not scip", "-p", "no:cacheprovider", *(f"{ROOT}/tests/{t}" for t in tests)
        with faulty_copy(self.path, self.source()) as copy:
            try:
                for name, arguments in (("verify", verify), ("tests", pytest)):
                    if run_on(copy, *arguments, seconds=SECONDS).returncode:
                        return name
            except subprocess.TimeoutExpired:
                return "time limit"
        return None


def mutants_of(file: Path) -> list[Mutant]:
    """Leaving out the tuning constants and timings, which change no answer."""
    lines = file.read_text("utf-8").splitlines()
    constants = {node.lineno for node in ast.parse("\n".join(lines)).body if isinstance(node, ast.Assign)}
    nodes = list(ast_nodes(get_ast_from_path(file)))
    found = []
    for name in [name for name in plugins.operator_names() if name.endswith(OPERATORS)]:
        operator = plugins.get_operator(name)()
        rows = [start[0] for node in nodes for start, _ in operator.mutation_positions(node)]
        useful = [i for i, row in enumerate(rows) if row not in constants and "perf_counter" not in lines[row - 1]]
        found += [Mutant(file.relative_to(ROOT).as_posix(), name, i) for i in useful if "@" != lines[rows[i] - 1][0]]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=20, help="Mutants of each family.")
    parser.add_argument("--family", nargs="+", choices=CHECKS, default=list(CHECKS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--results", type=Path, default=ROOT / "build" / "mutants.jsonl")
    args = parser.parse_args()
    sample = []
    for family in args.family:
        every = [mutant for file in sorted(ROOT.glob(f"solvers/{family}/*.py")) for mutant in mutants_of(file)]
        random.Random(args.seed).shuffle(every)
        sample += every[: args.each]

    args.results.parent.mkdir(exist_ok=True)
    args.results.touch()
    rows = map(json.loads, args.results.read_text("utf-8").splitlines())
    killers = {Mutant(*row[:3]): row[3] for row in rows}
    waiting = [mutant for mutant in sample if mutant not in killers]
    with ThreadPoolExecutor(args.jobs) as pool, args.results.open("a", encoding="utf-8") as results:
        for mutant, killer in zip(waiting, pool.map(Mutant.killer, waiting), strict=True):
            killers[mutant] = killer
            print(json.dumps([*mutant, killer, mutant.change()]), file=results, flush=True)
    survivors = [mutant for mutant in sample if killers[mutant] is None]
    for mutant in survivors:
        print(f"{mutant.path} {mutant.change()}\n")
    print(f"{len(sample) - len(survivors)} of {len(sample)} killed")


if __name__ == "__main__":
    main()
