"""Look for a counterexample to a claim, and shrink it."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from math import ceil
from random import Random
from time import monotonic

import numpy as np
from hypothesis import HealthCheck, Phase, find, settings
from hypothesis import strategies as st
from hypothesis.errors import Flaky, NoSuchExample

from ..errors import ReconWarning
from .case import Case
from .claims import Claim

_LEAST_CONTROL_EXAMPLES = 500  # a control's search ends at its first counterexample
_SECONDS_TO_SHRINK = 3.0  # one fault breaks many claims, and each may take minutes to shrink in full


class _OutOfTime(BaseException):
    """Ends a search. It is no Exception, which Hypothesis would take for one more failure."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What `verify` found.

    Attributes
    ----------
    passed : bool
        No counterexample was found; or for a control, one was.
    cases : int
        The number tried.
    worst : float
        The largest residual met.
    counterexample, backend
        The shrunk `Case` and the backend that it is for, or None.

    Examples
    --------
    >>> verify(Claim("Never", lambda case, backend: 1.0, ("numpy",)), examples=1).backend
    'numpy'
    """

    claim: Claim
    cases: int
    worst: float
    counterexample: Case | None = None
    backend: str | None = None

    @property
    def passed(self) -> bool:
        if self.claim.control:
            return self.counterexample is not None and bool(np.isfinite(self.worst))
        return self.counterexample is None and self.cases > 0


def counterexample(
    cases: st.SearchStrategy[Case], breaks: Callable[[Case], bool], examples: int, seed: int, shrink: bool = True
) -> Case | None:
    phases = [Phase.generate, Phase.shrink] if shrink else [Phase.generate]
    options = settings(max_examples=examples, database=None, deadline=None, derandomize=False, phases=phases)
    with warnings.catch_warnings(), suppress(NoSuchExample):
        warnings.simplefilter("ignore", ReconWarning)  # the residual is the judge
        return find(
            cases, breaks, settings=settings(options, suppress_health_check=list(HealthCheck)), random=Random(seed)
        )
    return None


@lru_cache(maxsize=32)
def _drawn(cases: st.SearchStrategy[Case], examples: int, seed: int) -> list[Case]:
    """Drawing a case costs more than most checks of it, so the claims share their cases."""
    drawn: list[Case] = []

    def keep(case: Case) -> bool:
        drawn.append(case)
        return False

    counterexample(cases, keep, examples, seed, shrink=False)
    return drawn


def _shrunk_failure(
    cases: st.SearchStrategy[Case], breaks: Callable[[Case], bool], examples: int, seed: int
) -> Case | None:
    with warnings.catch_warnings(action="ignore", category=ReconWarning):
        first = next(filter(breaks, _drawn(cases, examples, seed)), None)
    if first is None:
        return None
    deadline = monotonic() + _SECONDS_TO_SHRINK
    smallest = [first]

    def breaks_in_time(case: Case) -> bool:
        if monotonic() > deadline:
            raise _OutOfTime
        with suppress(Exception):  # a smaller case that cannot be tried takes nothing from the one that failed
            if breaks(case):
                smallest.append(case)
                return True
        return False

    with suppress(_OutOfTime, Flaky):
        return counterexample(cases, breaks_in_time, examples, seed) or first
    return min(reversed(smallest), key=lambda case: case.X.size + case.Y.size)


def verify(claim: Claim, examples: int = 30, seed: int = 0) -> Outcome:
    """Look for a counterexample to a claim, and shrink it. An error in the claim's function is raised, with its case.

    Parameters
    ----------
    claim : Claim
    examples : int
        Cases to try on each backend. A slow one gets a share of them.
    seed : int
        Another seed draws other cases.

    Returns
    -------
    Outcome

    Examples
    --------
    >>> from recon_opt.proofs_check import CLAIMS
    >>> verify(CLAIMS["a-top-down"], examples=3).passed
    True
    """
    residuals: list[float] = []
    for backend in claim.backends:

        def breaks(case: Case, backend: str = backend) -> bool:
            try:
                residual = claim.residual(case, backend)
            except Exception as error:
                error.add_note(f"It arose in the claim {claim.title!r}, with the backend {backend!r}, on {case!r}")
                raise
            if residual is not None:
                residuals.append(residual)
            return residual is not None and residual > claim.tolerance(backend)

        strategy = claim.strategy(backend)
        if claim.control:
            found = counterexample(strategy, breaks, max(examples, _LEAST_CONTROL_EXAMPLES), seed)
        else:
            found = _shrunk_failure(strategy, breaks, ceil(claim.share_of(backend) * examples), seed)
        if found is not None:
            return Outcome(claim, len(residuals), max(residuals), found, backend)
    return Outcome(claim, len(residuals), max(residuals, default=np.nan))
