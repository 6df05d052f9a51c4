"""Programs written against a release keep working. The names are those of ba1f520, and the numbers a267c53's."""

import json

import numpy as np
import pytest
from release_record import FOLDER, RESULTS, SAVED, answers, interface
from support import assert_close

from recon_opt import load

pytestmark = pytest.mark.filterwarnings("ignore::recon_opt.ReconWarning")
RELEASED_INTERFACE = json.loads((FOLDER / "interface.json").read_text())
RELEASED_RESULTS = json.loads((FOLDER / "results.json").read_text())
# The release drew their sample paths from as few errors as they have folds.
FEW_FOLDS = ("ridge paper", "ridge on a model", "lasso", "lasso xy", "elastic net", "subset", "prototype")


def accepts_every_call(now, released):
    """The old arguments keep their places and defaults, and no new one is required."""
    positional = [argument for argument in released if argument[1].startswith("POSITIONAL")]
    added = [argument for argument in now if argument not in released]
    return (
        now[: len(positional)] == positional
        and all(argument in now for argument in released)
        and all(default != "required" or kind.startswith("VAR") for _, kind, default in added)
    )


def has_its_own_metric(name):
    return "mint" in name.lower() and not name.startswith(("emintu", "mint regression"))


def test_every_name_argument_and_flag_is_still_there():
    now = interface()
    now |= {name.replace("repeated=True", "repeated=False"): value for name, value in now.items()}  # once will do
    assert [name for name in RELEASED_INTERFACE if name not in now] == []
    calls = {name: released for name, released in RELEASED_INTERFACE.items() if released is not None}
    assert [name for name, released in calls.items() if not accepts_every_call(now[name], released)] == []


@pytest.mark.parametrize("name", RELEASED_RESULTS)
@pytest.mark.usefixtures("plain_bootstrap")
def test_the_results_are_the_same(name):
    found = RESULTS[name]()
    assert found.keys() == RELEASED_RESULTS[name].keys()
    for key, expected in RELEASED_RESULTS[name].items():
        # The release's Gaussian intervals were too narrow, and Auto's recipe is free to improve.
        is_exempt = key in ("interval", "crps") or ("auto" in name.lower() and key != "labels")
        # It also shared bounds equally, whatever the series' sizes. tests/planning/test_bounds.py has the right values.
        is_exempt |= key == "bounded" and not has_its_own_metric(name)
        if is_exempt or (key == "paths" and name in FEW_FOLDS):
            assert np.size(found[key]) == len(expected)
        elif key == "paths":  # later steps now carry the errors before them
            assert_close(found[key][:, 0], np.reshape(expected, found[key].shape)[:, 0], 1e-6)
        elif key == "labels":
            # The report names the backend that "auto" chose, and for a prototype that is now the faster one.
            renamed = {"clarabel": "splitting"} if name == "prototype" else {}
            assert found[key] == [renamed.get(label, label) for label in expected]
        else:
            # An iterative solver stops anywhere within its tolerance, and where depends on the processor.
            iterative = any(word in name.lower() for word in ("lasso", "elastic", "prototype"))
            assert_close(np.ravel(found[key]), expected, 1e-6 if iterative else 1e-9)


@pytest.mark.parametrize("name", SAVED)
def test_its_saved_models_give_the_same_forecasts(name):
    loaded = load(FOLDER / f"{name.replace(' ', '_')}.npz")
    for key, found in answers(loaded).items():
        assert_close(found.ravel(), RELEASED_RESULTS[name][key])
