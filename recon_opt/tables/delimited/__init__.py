"""CSV and its kin. Arrow parses them; Python's reader takes the few that Arrow cannot, and explains their faults."""

from .reading import read_delimited
from .text import Text
from .writing import write_delimited

__all__ = ["Text", "read_delimited", "write_delimited"]
