import json
from pathlib import Path

import numpy as np
import pytest
from support import PAIR, TREE, assert_close, history

from recon_opt import ERM, Auto, BottomUp, IComb, MiddleOut, MinT, MinTRegression, ReconError, SparseG, TopDown, load

ACTUAL, FITTED, BASE = history(periods=60)
MODELS = {
    "bottom_up": BottomUp(),
    "proportions": TopDown("forecast_proportions"),
    "middle_out": MiddleOut(),
    "mint": MinT(form="structural"),
    "lasso": IComb("lasso", standardize="xy", folds=5, grid=[1, 0.1, 0.01, 1e-4]),
    "anchored": IComb(lam=1.0, anchor="shrink", penalty_weights={"A": 0}),
    "walk": IComb(lam=1.0, anchor="random_walk"),
    "erm": ERM(),
    "regression": MinTRegression(),
    "subset": SparseG("subset"),
    "auto": Auto(),
}
STORED = Path(__file__).parents[1] / "stored"
pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")


def answers(model, base=BASE):
    return np.array(
        [
            model.reconcile(base),
            model.reconcile(base, upper={model.hierarchy_.names[0]: 70}),
            model.intervals(base).upper[80],
        ]
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_model_gives_the_same_numbers(name, tmp_path):
    model = MODELS[name].fit(TREE, ACTUAL, FITTED, base=BASE)
    model.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert_close(answers(loaded), answers(model), 1e-13)
    assert (repr(loaded), loaded.lam_, loaded.kept_) == (repr(model), model.lam_, model.kept_)
    with pytest.raises(ReconError, match="cannot be fitted again"):
        loaded.fit(TREE)


def test_horizons_and_time_scales(tmp_path):
    hierarchy = PAIR.across_time(2)
    actual = hierarchy.time.arrange(history(PAIR)[0]).to_numpy()
    past = actual + np.random.default_rng(0).normal(size=(2, *actual.shape))
    model = MinT("shrink_order").fit(hierarchy, actual, past)
    model.save(tmp_path / "model.npz")
    assert_close(answers(load(tmp_path / "model.npz"), past[0, :2]), answers(model, past[0, :2]), 1e-13)


@pytest.mark.parametrize("name", ["anchored", "lasso", "proportions", "temporal", "walk"])
def test_version_1_files_still_open(name):
    expected = json.loads((STORED / "version_1.json").read_text())[name]
    assert_close(answers(load(STORED / f"version_1_{name}.npz"), np.array(expected["base"])), expected["answers"])


def test_damaged_foreign_and_newer_files(tmp_path):
    path = tmp_path / "model.npz"
    MinT().fit(TREE, ACTUAL, FITTED).save(path)
    whole, entries = path.read_bytes(), dict(np.load(path))
    spot = whole.index(entries["a0"].tobytes())
    for damaged in (whole[:30], whole[: len(whole) // 2], whole[:-10], whole[:spot] + b"\1" + whole[spot + 1 :]):
        path.write_bytes(damaged)
        with pytest.raises(ReconError, match="truncated or damaged"):
            load(path)
    newer = json.loads(entries["manifest"].tobytes()) | {"version": 4}
    np.savez(path, **entries | {"manifest": np.frombuffer(json.dumps(newer).encode(), np.uint8)})
    with pytest.raises(ReconError, match=r"format version 4.*upgrade"):
        load(path)
    np.savez(path, **entries | {"a0": np.array([print], dtype=object)})
    with pytest.raises(ReconError, match="allow_pickle=False"):
        load(path)
    np.savez(path, x=[1])
    with pytest.raises(ReconError, match="not a model"):
        load(path)


def test_a_file_of_version_2_still_gives_its_numbers():
    expected = json.loads((STORED / "version_2.json").read_text())["consensus"]
    assert_close(answers(load(STORED / "version_2_consensus.npz"), expected["base"]), expected["answers"])


def test_a_file_of_version_3_still_gives_its_numbers():
    expected = json.loads((STORED / "version_3.json").read_text())["means"]
    assert_close(answers(load(STORED / "version_3_means.npz"), expected["base"]), expected["answers"])
