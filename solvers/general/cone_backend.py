"""The backends that solve a user's statement with a cone solver."""

from functools import partial
from time import perf_counter

from ..backend import solution_of
from ..errors import BackendError, NoSolutionError, StatementError
from ..problems.base import require_model_memory
from ..problems.users import UsersProblem
from ..rounds import Solve, StatementBackend
from ..solution import Solution
from .cvxpy_solvers import CvxpySolver, guarded


class ConeBackend(StatementBackend[UsersProblem]):
    def __init__(self, solver: CvxpySolver) -> None:
        self._solver = solver
        self.name = solver.name

    def accepts(self, problem: UsersProblem) -> bool:
        return "semidefinite" in self._solver.kinds or self._solver.accepts(problem)

    def solver(self) -> Solve[UsersProblem]:
        return lambda problem, tol, aim: self.solved(problem, tol)

    def solved(self, problem: UsersProblem, tol: float) -> Solution:
        """Solve the problem once, with whatever `previous` it has."""
        from ..cones.route import Coefficients, ConeRoute
        from ..cones.solvers import CONE_SOLVERS

        start = perf_counter()
        statement = problem.formula()
        require_model_memory(self._solver.entries(statement), problem)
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
