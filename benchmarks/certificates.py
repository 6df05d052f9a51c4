"""The worst duality gap over every λ of the paper's lasso grid: all six variants, folds and final fit."""

import warnings

from common import VARIANTS, Tourism, data_parser, print_header, print_row

from recon_opt import IComb
from recon_opt.errors import GridEdgeWarning


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--every", type=int, default=48, help="take every nth of the 144 origins")
    arguments = parser.parse_args()
    data = Tourism.load(arguments.data)
    origins = range(0, len(data.fitted), arguments.every)
    warnings.simplefilter("ignore", GridEdgeWarning)

    print_header("Standardize", "Intercept", "Solves", "Worst gap")
    for standardize, intercept in VARIANTS:
        model = IComb("lasso", "cv", standardize, intercept, grid="paper")
        gaps = []
        for origin in origins:
            gaps += [point.report.gap for point in model.path(*data.history(origin))]
            model.fit(*data.history(origin))
            gaps += [*model.validation_.gaps.ravel(), model.report_.gap]
        print_row([standardize, intercept, f"{len(gaps):,}", f"{max(gaps):.1e}"])


if __name__ == "__main__":
    main()
