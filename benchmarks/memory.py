"""Peak memory of a tuned fit on tourism, above the imports, each in a fresh process."""

import os
import resource
import subprocess
import sys
import tempfile

import psutil
from common import Tourism, data_parser, print_header, print_row

from recon_opt import IComb


def measure(data: Tourism, penalty: str, standardize: str) -> None:
    """Numba and joblib load during the fit, so they are counted in it."""
    before = psutil.Process().memory_info().rss
    IComb(penalty, "cv", standardize, grid="paper").fit(*data.history())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(round((peak - before) / 1e6))


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--measure", nargs=2, metavar=("PENALTY", "STANDARDIZE"), help="one fit, in this process")
    arguments = parser.parse_args()
    if arguments.measure:
        measure(Tourism.load(arguments.data), *arguments.measure)
        return
    print_header("Tuned fit", "MB above the imports")
    with tempfile.TemporaryDirectory() as cache:
        fits = [
            ("lasso", "none", ", compiling the kernels"),
            ("lasso", "none", ""),
            ("lasso", "xy", ""),
            ("ridge", "x", ""),
        ]
        for penalty, standardize, note in fits:
            command = [sys.executable, __file__, "--data", arguments.data, "--measure", penalty, standardize]
            used = subprocess.check_output(command, text=True, env=os.environ | {"NUMBA_CACHE_DIR": cache})
            print_row([f"{penalty}, {standardize}{note}", used.strip()])


if __name__ == "__main__":
    main()
