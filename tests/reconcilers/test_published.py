"""The paper's tables and converged glmnet."""

import numpy as np
import pandas as pd
import pytest

from recon_opt import BottomUp, Hierarchy, IComb, MinT

UNTUNED = {
    "bottom_up": BottomUp(),
    "ols": MinT("ols"),
    "wls_var": MinT("wls_var"),
    "mint_shrink": MinT("shrink"),
    "emintu": IComb(penalty=None),
}
HORIZONS = {f"h{h + 1}": slice(h, h + 1) for h in range(12)} | {"h1_6": slice(6), "h1_12": slice(12)}


def prial(study, model):
    """Levels × horizons, as the paper defines it."""
    actual = np.vstack([study["actual"], np.full((11, 112), np.nan)])
    future = np.array([actual[origin + 120 : origin + 132] for origin in range(144)])
    reconciled = [
        model.fit(study["hierarchy"], actual[origin : origin + 120], study["fitted"][origin]).reconcile(base)
        for origin, base in enumerate(study["forecasts"])
    ]
    ours, base = (np.nanmean((forecasts - future) ** 2, axis=0) for forecasts in (reconciled, study["forecasts"]))
    levels = {str(level): study["levels"] == level for level in study["levels"]} | {"Average": slice(None)}
    return pd.DataFrame(
        {
            name: {
                level: 100 * (ours[h, series].mean() / base[h, series].mean() - 1) for level, series in levels.items()
            }
            for name, h in HORIZONS.items()
        }
    )


@pytest.mark.parametrize("method", UNTUNED)
@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")
def test_untuned_methods_match_the_printed_digits(study, tourism_folder, method):
    table = pd.read_csv(tourism_folder / "published_prial.csv")
    published = table[(table.base_model == "ets") & (table.method == method)].set_index("level")[list(HORIZONS)]
    assert published.shape == (5, 14)
    np.testing.assert_array_equal(prial(study, UNTUNED[method]).loc[published.index].round(2), published)


@pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")
@pytest.mark.parametrize(("standardize", "intercept", "exact"), [("none", False, -7.97), ("x", True, -4.59)])
def test_tuned_ridge_matches_an_exact_solver(study, standardize, intercept, exact):
    model = IComb("ridge", "cv", standardize, intercept, grid="paper", n_jobs=1)
    assert round(prial(study, model).loc["Average", "h1_12"], 2) == exact


@pytest.mark.parametrize("backend", ["auto", "coordinate_descent"])
@pytest.mark.filterwarnings("ignore::recon_opt.errors.UnusualForecastWarning")
def test_forecasts_and_grid_match_glmnet(study, tourism_folder, backend):
    table = pd.read_csv(tourism_folder / "glmnet_tasmania.csv")
    assert len(table) == 72
    names = list(table.columns[5:])
    series = pd.Index(study["names"]).get_indexer(names)
    S = study["S"][series]
    hierarchy = Hierarchy.from_summing_matrix(S[:, S[0] == 1], names)
    history, base = (
        (hierarchy, study["actual"][:120, series], study["fitted"][0][:, series]),
        study["forecasts"][0, 0, series],
    )
    for _, row in table.iterrows():
        penalty = {0: "ridge", 0.5: "elastic_net", 1: "lasso"}[row.l1_ratio]
        model = IComb(penalty, row.lam, row.standardize, row.intercept, l1_ratio=row.l1_ratio, grid="paper")
        point, expected = model.path(*history)[row.grid_index], row[names].to_numpy(float)
        assert point.lam == pytest.approx(row.lam, rel=1e-9)
        np.testing.assert_allclose(base @ point.coef + point.intercept, expected, rtol=1e-6)
        model.backend = backend if row.l1_ratio else "auto"
        np.testing.assert_allclose(model.fit(*history).reconcile(base), expected, rtol=1e-6)
