"""Fit thousands of random statements, and count those that are wrong in silence, warned of or refused.

Each finding is kept in a file as it comes, so a run that is stopped can be resumed.
"""

import argparse
import json
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from common import ROOT
from threadpoolctl import threadpool_limits

from recon_opt.proofs_check.random_statements import draw_statement
from recon_opt.proofs_check.statement_trials import WRONG, try_statement


def finding_for(seed: int) -> dict:
    with threadpool_limits(1):
        return {"seed": seed, **try_statement(draw_statement(seed))._asdict()}


def findings(seeds: range, path: Path) -> list[dict]:
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    lines = [line for line in lines if line.endswith("\n")]
    found = {each["seed"]: each for each in map(json.loads, lines)}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(lines))
    with ProcessPoolExecutor() as pool, path.open("a", buffering=1) as file:
        for each in pool.map(finding_for, [seed for seed in seeds if seed not in found]):
            found[each["seed"]] = each
            print(json.dumps(each), file=file)
    return [found[seed] for seed in seeds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=10_000, help="the first seed")
    parser.add_argument("--findings", type=Path, default=ROOT / "build/random_statements.jsonl")
    args = parser.parse_args()
    found = findings(range(args.first, args.first + args.count), args.findings)

    optimal = [each for each in found if each["status"] == "optimal"]
    wrong = [each["seed"] for each in optimal if not each["error"] <= WRONG]
    for (status, backend), count in sorted(Counter((each["status"], each["backend"]) for each in found).items()):
        print(f"{status:<9}{backend:<11}{count:>6}")
    print(f"Warned or refused: {1 - len(optimal) / len(found):.2%}")
    print(f"Optimal, where plain Clarabel had no answer: {sum(not each['has_oracle'] for each in optimal)}")
    print(f"Largest error of an optimal fit: {max(each['error'] for each in optimal):.1e}")
    print(f"Wrong in silence: {len(wrong)}", *wrong)
    raise SystemExit(bool(wrong))


if __name__ == "__main__":
    main()
