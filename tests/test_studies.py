"""The scripts that reproduce the studies, on a few origins."""

import importlib
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from recon_opt import Auto, MinT, benchmark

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


def test_the_r_script_remakes_the_papers_forecasts_and_resumes(example, tourism_folder, study):
    """On four series, which is quicker."""
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(forecast)"]).returncode:
        pytest.skip("needs R with the package forecast")
    script = Path(__file__).parents[1] / "examples/tourism_base_forecasts.R"
    columns = [0, 3, 20, 111]
    program = (
        f"source('{script}'); every_series <- read_series;"
        f"read_series <- function(path) every_series(path)[, c({', '.join(str(i + 1) for i in columns)})];"
        "main(commandArgs(trailingOnly = TRUE))"
    )

    def run(model, every):
        options = [model, model, f"every={every}", "cores=1", f"csv={tourism_folder / 'source.csv'}"]
        return subprocess.run(["Rscript", "-e", program, *options], capture_output=True, text=True, check=True).stderr

    assert [run("ets", 200).count("Wrote"), run("ets", 143).count("Wrote"), run("arima", 200).count("Wrote")] == [1] * 3
    with np.load(tourism_folder / "arima_base.npz") as arima:
        for name, source, origin in [
            ("ets/ets-001", study, 0),
            ("ets/ets-144", study, 143),
            ("arima/arima-001", arima, 0),
        ]:
            made = pd.read_csv(f"{name}.csv")
            assert list(made) == study["names"][columns].tolist()
            expected = np.vstack([source["fitted"][origin], source["forecasts"][origin]])[:, columns]
            np.testing.assert_allclose(made, expected, rtol=1e-4)


def test_packed_forecasts_give_the_study_back(example, study, tourism_download):
    Path("made").mkdir()
    for origin in (0, 143):
        values = np.vstack([study["fitted"][origin], study["forecasts"][origin]])
        pd.DataFrame(values, columns=study["names"]).iloc[:, ::-1].to_csv(f"made/ets-{origin + 1:03}.csv", index=False)
    Path("made/ets-002.csv.77.partial").write_text("cut sh")
    example("tourism_pack").main(["made", "packed.npz"])
    hierarchy, actual, base = example("tourism_study").read_study(Path("packed.npz"))
    np.testing.assert_array_equal(hierarchy.S.toarray(), study["S"])
    np.testing.assert_allclose(actual, study["actual"])
    assert list(base) == [120, 263]
    np.testing.assert_allclose(base[263][0], study["fitted"][143])
    np.testing.assert_allclose(base[263][1], study["forecasts"][143])
    Path("made/arima-001.csv").write_text("")
    with pytest.raises(SystemExit, match="one model's files"):
        example("tourism_pack").main(["made", "packed.npz"])


def test_the_rivals_of_the_manuals_tables(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    rivals = importlib.import_module("rivals")
    methods = {
        "theirs": rivals.Peer("MinTrace", "ols"),
        "ours": MinT("ols"),
        "all periods": rivals.OnLatest(Auto(), 19),
        "one step": rivals.auto_one_step,
        "fewer": rivals.auto_last_12,
    }
    changes = benchmark(methods, sets="cigar", origins=2, standard=False, n_jobs=1).by_set().iloc[0]
    assert changes["theirs"] == pytest.approx(changes["ours"])
    assert changes["all periods"] == pytest.approx(changes["one step"])
    assert changes["fewer"] != pytest.approx(changes["one step"])
