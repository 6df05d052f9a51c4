"""Small files for the command."""

import pandas as pd
from support import history

ACTUAL, FITTED, BASE = history()
KEYS = [("", ""), ("007", ""), ("NA", ""), ("007", "1.10"), ("007", "[b]"), ("NA", "1.1"), ("NA", "1.10")]
FILES = ["--history", "history.csv", "--fitted", "fitted.csv", "--forecasts", "forecasts.csv"]
JOB = ["reconcile", *FILES, "--structure", "state/city", "-o", "out.csv"]


def read_output(path="out.csv"):
    return pd.read_csv(path, dtype=str, keep_default_na=False).astype({"base": float, "reconciled": float})


def job_with(options):
    """JOB, with these options in place of its own."""
    words = options.split()
    kept = [word for pair in zip(JOB[1::2], JOB[2::2], strict=True) if pair[0] not in words for word in pair]
    return [JOB[0], *kept, *words]
