"""The list of claims, each with its cases and the backends that it is checked on."""

from collections.abc import Callable
from dataclasses import dataclass

from hypothesis import strategies as st

from . import controls, exact, numerical
from .case import Case, cases
from .strategies import forecast_histories, histories, trees, whole_histories

_GENERAL = ("osqp", "ecos", "clarabel")
_QUADRATIC = ("closed_form", *_GENERAL)
_CONIC = ("newton", "coordinate_descent", "ecos", "clarabel")

_ANY = cases(histories())
_FORECASTS = cases(forecast_histories())
_WHOLE = cases(whole_histories())
_WHOLE_FORECASTS = cases(whole_histories(square=True))


@dataclass(frozen=True, eq=False)
class Claim:
    """A statement that should hold on every case.

    Parameters
    ----------
    title : str
    numerical : callable, optional
        From a `Case` and a backend's name to a relative residual.
    solvers : tuple of str
        The backends to call it with.
    exact : callable, optional
        From a case to a residual in rational arithmetic.
    cases : Hypothesis strategy
    tolerances : tuple of float
        For the fast backends, and for the general solvers.
    control : bool
        Whether it is false on purpose, so that it passes when a counterexample is found.

    Examples
    --------
    >>> claim = Claim("Actuals add up", lambda case, _: coherence_residual(case.hierarchy, case.Y), ("numpy",))
    >>> verify(claim, examples=3).passed
    True
    """

    title: str
    numerical: Callable[[Case, str], float] | None = None
    solvers: tuple[str, ...] = ()
    exact: Callable[[Case], float | None] | None = None
    cases: st.SearchStrategy[Case] = _ANY
    tolerances: tuple[float, float] = (1e-9, 1e-6)  # for the fast backends, and for the general solvers
    control: bool = False

    @property
    def backends(self) -> tuple[str, ...]:
        return self.solvers if self.exact is None else ("exact", *self.solvers)

    def strategy(self, backend: str) -> st.SearchStrategy[Case]:
        """The cases for this backend. Exact arithmetic gets whole numbers."""
        if backend != "exact":
            return self.cases
        return _WHOLE_FORECASTS if self.cases is _FORECASTS else _WHOLE

    def tolerance(self, backend: str) -> float:
        """The largest residual that passes on this backend."""
        return 0.0 if backend == "exact" else self.tolerances[backend in _GENERAL]

    def residual(self, case: Case, backend: str) -> float | None:
        """None if the claim says nothing about this case."""
        if backend == "exact":
            return self.exact(case) if self.exact else None
        return self.numerical(case, backend) if self.numerical else None


def _control(title: str, residual: Callable[[Case, str], float], backend: str, square: bool = False) -> Claim:
    small = cases(whole_histories(square, trees(5)))
    return Claim(f"Control: {title}", residual, (backend,), None, small, (1e-3, 1e-3), control=True)


CLAIMS = {
    "prop1": Claim(
        "Conditional means are coherent",
        numerical.conditional_expectation,
        ("closed_form",),
        exact.conditional_expectation,
    ),
    "prop2": Claim("Least squares is coherent", numerical.coherent(None), _QUADRATIC, exact.least_squares),
    "prop3": Claim("Ridge, any diagonal Λ", numerical.coherent("ridge"), _QUADRATIC, exact.ridge),
    "prop4": Claim("Ridge, X and Y scaled", numerical.coherent("ridge", "xy"), _QUADRATIC, exact.scaled_ridge),
    "prop5": Claim("The group lasso is coherent", numerical.coherent("lasso"), _CONIC),
    "prop6": Claim("Group lasso, X and Y scaled", numerical.coherent("lasso", "xy"), _CONIC),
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
    "row-weights": Claim(
        "Row weights keep coherence", numerical.weighted, ("closed_form", "newton", "clarabel"), exact.weighted_ridge
    ),
    "anchors": Claim("Anchors keep coherence", numerical.anchored, ("closed_form", "newton"), cases=_FORECASTS),
    "subset": Claim("Subset selection is coherent", numerical.coherent("subset"), ("local_search",)),
    "different-nu": _control("a ν for each equation", controls.different_nu, "closed_form"),
    "elementwise": _control("element-wise lasso", controls.elementwise_lasso, "newton"),
    "different-x": _control("own regressors", controls.different_regressors, "closed_form", square=True),
    "incoherent-y": _control("incoherent actuals", controls.incoherent_actuals, "closed_form"),
}
