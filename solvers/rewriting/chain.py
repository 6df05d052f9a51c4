"""A rewriting turns a problem into an equivalent one, and carries that one's answer back, as cvxpy's reductions do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import Any


class Declined(Exception):
    """A rewriting cannot take a problem, or has changed its meaning. The message names the part at fault."""


class Rewriting(ABC):
    """An instance serves one problem, as it keeps what `check` and `invert` need."""

    @abstractmethod
    def apply(self, source: Any) -> Any:
        """The rewritten problem. Raises `Declined` if it does not accept the source."""

    @abstractmethod
    def check(self, source: Any, target: Any) -> None:
        """Raise `Declined` unless the two problems have the same terms and constraints at random points."""

    def invert(self, answer: Any) -> Any:
        """The source's answer, from the target's."""
        return answer


class Chain:
    """Applies and checks each rewriting in turn. `target` is what the solver gets."""

    def __init__(self, source: Any, *rewritings: Rewriting) -> None:
        self._rewritings = rewritings
        for rewriting in rewritings:
            target = rewriting.apply(source)
            rewriting.check(source, target)
            source = target
        self.target = source

    def invert(self, answer: Any) -> Any:
        for rewriting in reversed(self._rewritings):
            answer = rewriting.invert(answer)
        return answer


def first_faithful(source: Any, *routes: Sequence[Rewriting]) -> Chain:
    """The chain of the first route that accepts the source and keeps its meaning, or else the source as it is."""
    for rewritings in routes:
        with suppress(Declined):
            return Chain(source, *rewritings)
    return Chain(source)
