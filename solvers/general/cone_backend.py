"""The backends that solve a user's statement with a cone solver."""

from collections.abc import Iterator
from functools import partial
from time import perf_counter

from ..backend import PathBackend, solution_of
from ..errors import BackendError, NoSolutionError, StatementError
from ..numerics.maps import Array
from ..problems.users import UsersProblem
from ..solution import Solution
from .cvxpy_solvers import CvxpySolver, guarded


class ConeBackend(PathBackend[UsersProblem]):
    releases_gil = False

    def __init__(self, solver: CvxpySolver) -> None:
        self._solver = solver
        self.name = solver.name

    def accepts(self, problem: UsersProblem) -> bool:
        return "semidefinite" in self._solver.kinds or self._solver.accepts(problem)

    def path(self, problem: UsersProblem, lams: Array, tol: float, aim: float) -> Iterator[Solution]:
        for lam in lams.tolist():
            yield self._solved(problem.at(lam), tol)

    def _solved(self, problem: UsersProblem, tol: float) -> Solution:
        from ..cones.route import Coefficients, ConeRoute
        from ..cones.solvers import CONE_SOLVERS

        start = perf_counter()
        statement = problem.to_cvxpy()
        run = partial(guarded, statement=statement, problem=problem)
        coefficients = Coefficients(statement.var_dict[problem.variable], problem.regressors)
        try:
            route = ConeRoute(statement, problem.units().variables, CONE_SOLVERS[self.name], run)
            answer, verdict = route.solve(tol, coefficients)
        except NoSolutionError as error:
            raise NoSolutionError(
                f"There is no solution of {problem.description}, because {error}. Check its constraints."
            ) from None
        except StatementError as error:
            raise StatementError(f"A cone solver cannot take {problem.description}, because {error}.") from error
        except BackendError as error:
            raise BackendError(f"No solution of {problem.description} was found, because {error}.") from None
        return solution_of(problem, statement, answer, verdict, self.name, tol, perf_counter() - start)
