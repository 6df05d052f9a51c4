"""The scripts that reproduce the studies, on a few origins."""

import importlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.errors.GridEdgeWarning")


@pytest.fixture
def example(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
    monkeypatch.chdir(tmp_path)
    return importlib.import_module


@pytest.mark.parametrize("scenario", [1, 2])
def test_the_simulation_meets_its_population_values(example, scenario):
    study = example("simulation_study")
    exact, errors = np.array(study.population(scenario)), study.simulated(scenario, 100_000)
    assert (np.abs(errors.mean() - exact) < 4 * errors.sem()).all()
    gains = errors.diff(axis=1).iloc[:, 1:]  # far more precise than the levels
    assert (np.abs(gains.mean() - np.diff(exact)) < 4 * gains.sem() + 1e-3).all()
    assert (np.abs(study.PUBLISHED[scenario] - exact) < 3 * errors.std() / 100).all()
    assert exact[0] == pytest.approx(4.99 + 1.8 + (1.8 if scenario == 1 else 1), abs=0.02)
    assert scenario == 1 or exact[3] == pytest.approx(4)


def test_tourism_from_the_raw_file_and_from_the_study(example, tourism_folder, study, capsys):
    script = example("tourism_study")
    hierarchy, regions = script.read_source(tourism_folder / "source.csv")
    np.testing.assert_allclose(hierarchy.aggregate(regions), study["actual"])
    data = ["--study", str(tourism_folder / "ets_base.npz"), "--published", str(tourism_folder / "published_prial.csv")]
    script.main([*data, "--only", "ols", "wls", "--jobs", "1", "--output", "table.csv"])
    assert re.search(r"wls_var .* 8\.29 .* 8\.29", capsys.readouterr().out)
    assert pd.read_csv("table.csv").shape == (10, 16)
    script.main([*data[:2], "--forecasts", str(tourism_folder / "arima_base.npz"), "--only", "ols", "--jobs", "1"])
    assert "14 origins" in capsys.readouterr().out


def test_labour(example, labour_file, capsys):
    example("labour_study").main([str(labour_file), "--base", "seasonal_naive", "--step", "100", "--jobs", "1"])
    assert re.search(r"3 origins.*empirical_lasso +-?\d.*auto +-?\d", capsys.readouterr().out, re.DOTALL)


def test_tourism_cross_temporally(example, tourism_folder, capsys):
    example("tourism_cross_temporal").main(
        [str(tourism_folder / "source.csv"), "--base", "seasonal_naive", "--years", "1"]
    )
    gaps = re.findall(r"cross-temporal .* (\S+)\n", capsys.readouterr().out)
    assert len(gaps) == 6
    assert max(map(float, gaps)) < 1e-6


def test_tourism_intervals(example, tourism_folder, capsys):
    example("tourism_intervals").main([str(tourism_folder / "ets_base.npz"), "--step", "70", "--jobs", "1"])
    coverage = re.search(r"All +base +\S+ +(\S+) +\S+ +(\S+)", capsys.readouterr().out)
    assert 60 < float(coverage[1]) < float(coverage[2]) < 100


def test_new_idea(example, study, capsys):
    """On one state, which is quicker."""
    series = np.char.startswith(study["names"], "B")
    S = study["S"][series]
    arrays = {name: study[name][..., series] for name in ("actual", "fitted", "forecasts", "names")}
    np.savez("state.npz", S=S[:, S.any(axis=0)], **arrays)
    example("new_idea").main(["state.npz", "--step", "200", "--folds", "2", "--jobs", "1"])
    changes = re.findall(r"robust factors +(\S+)", capsys.readouterr().out)
    assert len(changes) == 4
    assert all(0 < abs(float(change)) < 50 for change in changes)


def test_the_suites_ranking_matches_its_reference_and_resumes(suite_folder, monkeypatch, tmp_path, capsys):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    suite = importlib.import_module("suite")
    options = ["--data", str(suite_folder), "--sets", "cigar", "--results", str(tmp_path), "--jobs", "1"]
    options += ["--only", "bottom-up", "hierarchicalforecast BottomUp", "--picture", str(tmp_path / "suite.png")]
    suite.main(options)
    table = capsys.readouterr().out
    reference = pd.read_csv(suite_folder / "reference.csv", index_col=[0, 1]).loc["cigar", "bottom_up"]
    assert table.count(f"| {reference.total:+.1f} | {reference.series:+.1f} |") == 2
    assert (tmp_path / "suite.png").exists()
    monkeypatch.setattr(suite, "measure", None)
    suite.main(options)
    assert capsys.readouterr().out == table
