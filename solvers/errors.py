"""The roots of the error and warning families, and the members that a solver can raise."""


class ReconError(Exception):
    """Base class of every error that bad input can cause."""


class OptionError(ReconError, ValueError):
    """An option has a value that is unknown, out of range or at odds with another."""


class BackendError(ReconError):
    """A backend does not accept the problem, or failed on it."""


class TooLargeError(ReconError):
    """The request needs more memory than is free."""


class ReconWarning(UserWarning):
    """Base class of every warning."""


class ConvergenceWarning(ReconWarning):
    """A solution's certificate misses the tolerance."""
