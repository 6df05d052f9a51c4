"""Small files for the command."""

import pandas as pd
from support import history

ACTUAL, FITTED, BASE = history()
KEYS = [("", ""), ("007", ""), ("NA", ""), ("007", "1.10"), ("007", "[b]"), ("NA", "1.1"), ("NA", "1.10")]
FILES = ["--history", "history.csv", "--fitted", "fitted.csv", "--forecasts", "forecasts.csv"]
JOB = ["reconcile", *FILES, "--structure", "state/city", "-o", "out.csv"]


def read_output(path="out.csv"):
    return pd.read_csv(path, dtype=str, keep_default_na=False).astype({"base": float, "reconciled": float})
