import io

import numpy as np
import pytest
from support import TREE_S, assert_close, history, monthly

from recon_opt import Hierarchy, IComb, MinT, ReconError, backtest, plots

NAMES = ["Total", "$1 to $5^", "_hidden", "=AA", r"$\frac$", "BA", "BB"]
HIERARCHY = Hierarchy.from_summing_matrix(TREE_S, NAMES)
ACTUAL, FITTED, BASE = history()


def texts(figure):
    """As drawn. A label that was taken for mathematics would fail here."""
    figure.savefig(io.BytesIO(), format="png")
    return {text.get_text().replace(r"\$", "$") for text in figure.findobj(lambda each: hasattr(each, "get_text"))}


def test_plots_of_a_model_keep_labels_as_text():
    model = IComb("lasso").fit(HIERARCHY, ACTUAL, FITTED)
    curve = plots.validation_curve(model)
    assert_close(curve.axes[0].lines[0].get_ydata(), model.validation_.scores)
    assert "Validation MSE" in texts(curve)
    assert set(NAMES) <= texts(plots.weights(model))
    assert set(NAMES) <= texts(plots.coefficient_path(model.path(HIERARCHY, ACTUAL, FITTED)))
    base = monthly(BASE, NAMES, "2023-05")
    fan = plots.forecasts(HIERARCHY, base, model.intervals(base), monthly(ACTUAL, NAMES), NAMES[1:5])
    assert {*NAMES[1:5], "80%", "95%", "Base"} <= texts(fan)
    assert_close(fan.axes[1].lines[2].get_ydata(), model.reconcile(BASE)[:, 2])
    with pytest.raises(ReconError, match="no validation curve"):
        plots.validation_curve(MinT("ols").fit(HIERARCHY))


def test_plots_of_a_backtest():
    supplied = {t: (FITTED[:t], FITTED[t : t + 2]) for t in range(10, 38)}
    result = backtest(
        HIERARCHY, ACTUAL, {"_$mint$": MinT(), "lasso": IComb("lasso", 3.0)}, horizon=2, base=supplied, n_jobs=1
    )
    figure = plots.prial(result)
    assert {"_$mint$", "All"} <= texts(figure)
    assert_close(figure.axes[-1].lines[2].get_ydata(), result.prial().loc["All", "lasso"][:2])
    (density,) = plots.series_kept(result).axes[0].lines
    assert np.trapezoid(density.get_ydata(), density.get_xdata()) == pytest.approx(1, abs=0.1)
