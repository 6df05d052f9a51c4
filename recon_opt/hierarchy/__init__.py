"""Which series add up to which."""

from .hierarchy import Hierarchy

__all__ = ["Hierarchy"]
