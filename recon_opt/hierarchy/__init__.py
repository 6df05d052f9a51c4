"""Which series add up to which."""

from .hierarchy import Hierarchy, require_hierarchy

__all__ = ["Hierarchy", "require_hierarchy"]
