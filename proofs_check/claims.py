"""The list of claims, each with its cases and the backends that it is checked on."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from hypothesis import strategies as st

from ..errors import OptionError
from ..solvers.general.cvxpy_solvers import is_installed
from . import controls, counts, exact, fitted, numerical
from .case import Case, cases, fitting_cases
from .formulas import ACROSS_TIME
from .penalised_trials import CONVEX, ENUMERATED, SEARCHED
from .statement_trials import ATOMS, WRONG, as_clarabel, silent_error
from .strategies import forecast_histories, histories, trees, whole_histories
from .trials import CLOSED_FORMS

_Residual = Callable[[Case, str], float | None]

_CONE_SOLVERS = tuple(filter(is_installed, ("ecos", "clarabel")))
_GENERAL = ("osqp", *_CONE_SOLVERS)
_QUADRATIC = ("closed_form", *_GENERAL)
_KERNELS = ("newton", "coordinate_descent")
_CONIC = (*_KERNELS, *_CONE_SOLVERS)

_ANY = cases(histories())
_FORECASTS = cases(forecast_histories())
_WHOLE = cases(whole_histories())
_WHOLE_FORECASTS = cases(whole_histories(square=True))
_FITTING = fitting_cases()

_FREE = "free"
_BUILT_IN = "built in"


@dataclass(frozen=True, eq=False)
class Claim:
    """A statement that should hold on every case.

    Parameters
    ----------
    title : str
        The claim in a few words.
    numerical : callable, optional
        From a `Case` and a backend's name to a relative residual, a number whose size counts. Or to None, if the claim
        says nothing about that case.
    solvers : tuple of str
        The backends to call it with.
    exact : callable, optional
        From a case to a residual in rational arithmetic.
    cases : Hypothesis strategy
        Draws a `Case`. By default, any hierarchy with any regressors.
    tolerances : tuple of float
        For the fast backends, and for the general solvers.
    control : bool
        Whether it is false on purpose, so that it passes when a counterexample is found.
    coherence : str
        For a claim of coherence: "free" if nothing in the solves imposes it, and "built in" if some solve does.
    share : float
        Of the examples asked for, the part that each backend gets.

    Examples
    --------
    >>> claim = Claim("Actuals add up", lambda case, _: coherence_residual(case.hierarchy, case.Y), ("numpy",))
    >>> verify(claim, examples=3).passed
    True
    """

    title: str
    numerical: _Residual | None = None
    solvers: tuple[str, ...] = ()
    exact: Callable[[Case], float | None] | None = None
    cases: st.SearchStrategy[Case] = _ANY
    tolerances: tuple[float, float] = (1e-9, 1e-6)  # for the fast backends, and for the general solvers
    control: bool = False
    _: KW_ONLY
    coherence: str = ""
    share: float = 1.0

    @property
    def backends(self) -> tuple[str, ...]:
        return self.solvers if self.exact is None else ("exact", *self.solvers)

    def strategy(self, backend: str) -> st.SearchStrategy[Case]:
        """The cases for this backend. Exact arithmetic gets whole numbers."""
        if backend != "exact":
            return self.cases
        return _WHOLE_FORECASTS if self.cases is _FORECASTS else _WHOLE

    def share_of(self, backend: str) -> float:
        """The share of the examples that a backend gets. A general solver is several times slower, and gets a fifth."""
        return min(self.share, 0.2) if backend in _GENERAL else self.share

    def tolerance(self, backend: str) -> float:
        """The largest residual that passes on this backend."""
        return 0.0 if backend == "exact" else self.tolerances[backend in _GENERAL]

    def residual(self, case: Case, backend: str) -> float | None:
        """The size of the claim's residual, which is infinite for NaN, or None if it says nothing about this case."""
        if backend == "exact":
            found = self.exact(case) if self.exact else None
        else:
            found = self.numerical(case, backend) if self.numerical else None
        if found is None:
            return None
        values = np.asarray(found)
        if values.dtype.kind not in "iufO" or not values.size:
            raise OptionError(
                f"The claim {self.title!r} gave {found!r}. Return a number that is zero where the claim holds, such as "
                "the difference between its two sides, or float(not holds)."
            )
        return float(np.nan_to_num(np.abs(values.astype(float)), nan=np.inf, posinf=np.inf).max())


def _control(title: str, residual: Callable[[Case, str], float], backend: str, square: bool = False) -> Claim:
    small = cases(whole_histories(square, trees(5)))
    return Claim(f"Control: {title}", residual, (backend,), None, small, (1e-3, 1e-3), control=True)


def _free(title: str, residual: _Residual, solvers: tuple[str, ...], exactly: Any = None, **options: Any) -> Claim:
    return Claim(title, residual, solvers, exactly, coherence=_FREE, **options)


def _of_fits(
    title: str,
    residual: _Residual,
    methods: tuple[str, ...],
    tolerance: float,
    coherence: str = "",
    share: float = 0.2,
) -> Claim:
    """A claim whose "backends" are reconcilers or atoms. They are many, so each gets fewer cases."""
    return Claim(title, residual, methods, None, _FITTING, (tolerance, tolerance), coherence=coherence, share=share)


_SOLVED = ENUMERATED + SEARCHED + CONVEX
_PROMISING = ("mint", "sparse_g", "level", "bottom")
_UNBIASED = tuple(name for name in (*CLOSED_FORMS, *_SOLVED) if name.startswith(_PROMISING))

CLAIMS = {
    "prop1": _free(
        "Conditional means are coherent",
        numerical.conditional_expectation,
        ("closed_form",),
        exact.conditional_expectation,
    ),
    "prop2": _free("Least squares is coherent", numerical.coherent(None), _QUADRATIC, exact.least_squares),
    "prop3": _free("Ridge, any diagonal Λ", numerical.coherent("ridge"), _QUADRATIC, exact.ridge),
    "prop3-x": _free("Ridge, X scaled", numerical.coherent("ridge", "x"), ("closed_form", "clarabel")),
    "prop4": _free("Ridge, X and Y scaled", numerical.coherent("ridge", "xy"), _QUADRATIC, exact.scaled_ridge),
    "prop5": _free("The group lasso is coherent", numerical.coherent("lasso"), _CONIC),
    "prop5-x": _free("Group lasso, X scaled", numerical.coherent("lasso", "x"), (*_KERNELS, "clarabel")),
    "prop6": _free("Group lasso, X and Y scaled", numerical.coherent("lasso", "xy"), _CONIC),
    "a-sufficient": Claim(
        "SGS = S keeps means unbiased", numerical.sufficiency, _QUADRATIC, exact.sufficiency, _FORECASTS
    ),
    "a-not-necessary": Claim("Unbiased without SGS = S", exact=exact.no_necessity),
    "a-top-down": Claim("Top-down can be unbiased", numerical.top_down, ("direct",)),
    # A gap of 1e-6 in the objective allows an error of its square root in the fit.
    "b-kkt": Claim("The lasso is a ridge on its rows", numerical.kkt_argument, _CONIC, tolerances=(1e-7, 1e-3)),
    "c-regression": Claim(
        "MinT regresses on incoherencies",
        numerical.mint_as_regression,
        ("closed_form", "clarabel"),
        exact.mint_as_regression,
        _FORECASTS,
    ),
    "phi": Claim("IComb is base + Φ'base", numerical.phi_form, ("closed_form", "osqp"), exact.phi_form, _FORECASTS),
    "two-thirds": Claim("OLS weights are 2/3 and 1/3", numerical.two_thirds, _QUADRATIC, exact.two_thirds),
    "row-weights": _free(
        "Row weights keep coherence", numerical.weighted, ("closed_form", "newton", "clarabel"), exact.weighted_ridge
    ),
    "anchors": _free("Anchors keep coherence", numerical.anchored, ("closed_form", "newton"), cases=_FORECASTS),
    "subset": Claim(
        "Subset selection is coherent", numerical.coherent("subset"), ("local_search",), coherence=_BUILT_IN
    ),
    "coherent": _of_fits("Forecasts add up", fitted.coherent, (*CLOSED_FORMS, *_SOLVED), 1e-6, _BUILT_IN, 0.1),
    "formula": _of_fits("Forecasts equal a formula", fitted.as_expected, (*CLOSED_FORMS, *ENUMERATED), 1e-8),
    "time-scales": _of_fits("So do those across time", fitted.across_time, tuple(ACROSS_TIME), 1e-8),
    "proportions": _of_fits(
        "So do forecast proportions", fitted.forecast_proportions, ("top_down", "middle_out"), 1e-8
    ),
    "auto": _of_fits(
        "So does Auto on any history", fitted.auto, ("no_history", "no_fitted", "short", "multi_step", "outliers"), 1e-8
    ),
    "models": _of_fits(
        "So does MinT on several models", fitted.combination, ("ols", "wls_var", "shrink", "shrink_model"), 1e-8
    ),
    # A gap of 1e-6 in the objective allows an error of its square root in the forecasts, and in the gradient.
    "statement": _of_fits("Forecasts equal Clarabel's", fitted.as_expected, CONVEX, 1e-3),
    "kkt": _of_fits("KKT holds on every row", fitted.kkt, CONVEX, 1e-3),
    "gap": _of_fits("The gap bounds the excess", fitted.gap_bounds_excess, _SOLVED, 1e-8),
    "status": _of_fits("The status is honest", fitted.honest_status, _SOLVED, 1e-8),
    "wrong-answers": _of_fits("A wrong answer is flagged", fitted.wrong_answer_is_flagged, fitted.CERTIFIED, 1e-8),
    "unbiased": _of_fits("GS = I where promised", fitted.unbiased, _UNBIASED, 1e-8),
    "bounds": _of_fits("Bounds give the nearest point", fitted.nonnegative, ("active_set", "osqp"), 1e-6),
    "whole-units": _of_fits("Whole units add up, and are near", counts.whole_units, ("rounding",), 1e-8, share=1.0),
    # Of 40,000 independent draws, a distribution function misses by 0.02 less than once in a billion times.
    "counts": _of_fits("Draws equal an enumeration", counts.as_enumerated, tuple(counts.METHODS), 2e-2, share=1.0),
    "atoms": _of_fits("Splitting's atoms are cvxpy's", as_clarabel, tuple(ATOMS), WRONG, share=0.1),
    "any-statement": _of_fits("No answer is wrong in silence", silent_error, ("auto",), WRONG, share=0.3),
    "different-nu": _control("a ν for each equation", controls.different_nu, "closed_form"),
    "elementwise": _control("element-wise lasso", controls.elementwise_lasso, "newton"),
    "different-x": _control("own regressors", controls.different_regressors, "closed_form", square=True),
    "incoherent-y": _control("incoherent actuals", controls.incoherent_actuals, "closed_form"),
}
