"""The rough pass that finds where to start on a costly grid."""

import numpy as np
import pytest

from recon_opt.tuning import search
from recon_opt.tuning.validation import Folds, Validation

LAMS = 10.0 ** -np.arange(20)


def searched(monkeypatch, periods):
    """The λ that is chosen, and those that the rough pass tried, where the error is least at 1e-6."""
    rough = Folds(None, [])
    tried = []

    def validate(folds, choices, lams):
        tried.extend(lams if folds is rough else [])
        errors = (np.log10(lams) + 6) ** 2 + np.linspace(1, 1.1, periods)[:, None]
        return Validation(lams, errors, np.zeros(errors.shape), [])

    monkeypatch.setattr(search, "validate", validate)
    params, _ = search.search({}, LAMS, search.least_error, lambda: Folds(None, [], rough=rough))
    return params["lam"], tried


def test_it_stops_soon_after_the_least_error(monkeypatch):
    lam, tried = searched(monkeypatch, periods=5)
    assert lam == pytest.approx(1e-6)
    assert tried == list(LAMS[:9])


def test_one_period_has_no_standard_error_to_stop_by(monkeypatch):
    lam, tried = searched(monkeypatch, periods=1)
    assert lam == pytest.approx(1e-6)
    assert tried == list(LAMS)
