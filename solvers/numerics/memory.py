"""Refuse work that would not fit in memory, before it starts."""

from ..errors import TooLargeError
from .cgroups import free_in_groups

_ALWAYS_FITS = 50e6  # not worth asking the system


def free_bytes() -> float:
    """The tightest of the machine's free memory, the address-space limit and the control groups' limits."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    if hasattr(psutil, "RLIMIT_AS"):
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            limits.append(cap - used.vms)
    limits += free_in_groups(used.rss)
    return float(min(limits))


def require_memory(needed: float, what: str, alternative: str) -> None:
    """Raise `TooLargeError` unless `needed` bytes are free."""
    if needed > _ALWAYS_FITS and needed > (free := free_bytes()):
        raise TooLargeError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is free. {alternative}"
        )


def cap_memory() -> None:
    """Make this process's allocations fail where the machine would otherwise swap, or kill another. Linux only."""
    import psutil

    process = psutil.Process()
    hard = process.rlimit(psutil.RLIMIT_AS)[1]
    process.rlimit(psutil.RLIMIT_AS, (min(int(process.memory_info().vms + free_bytes()), hard % 2**63), hard))
