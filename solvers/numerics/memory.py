"""Refuse work that would not fit in memory, before it starts."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..errors import TooLargeError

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


def require_memory_for_paths(shape: tuple[int, ...], alternative: str = "Ask for fewer.") -> None:
    """The first axis of their `shape` is the paths. Drawing them takes four arrays of it."""
    require_memory(32.0 * math.prod(shape), f"Drawing {shape[0]:,} paths", alternative)


def cap_memory() -> None:
    """Make this process's allocations fail where the machine would otherwise swap, or kill another. Linux only."""
    import psutil

    process = psutil.Process()
    hard = process.rlimit(psutil.RLIMIT_AS)[1]
    process.rlimit(psutil.RLIMIT_AS, (min(int(process.memory_info().vms + free_bytes()), hard % 2**63), hard))


class _Files(NamedTuple):
    folder: str
    limit: str
    usage: str
    reclaimable: str  # its line in memory.stat


_VERSION_1 = _Files("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
_VERSION_2 = _Files("", "memory.max", "memory.current", "inactive_file")


def free_in_groups(own_bytes: float, root: Path = Path("/")) -> Iterator[float]:
    """Yield the free bytes of each control group that has a limit, from the process's own up to the top."""
    for files, group in _groups(root):
        top = root / "sys/fs/cgroup" / files.folder
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # it has no limit, or lies outside the container
                yield int((top / folder / files.limit).read_text()) - max(_used(top / folder, files), own_bytes)


def _groups(root: Path) -> Iterator[tuple[_Files, Path]]:
    yield from ((files, Path()) for files in (_VERSION_1, _VERSION_2))
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                yield _VERSION_1 if controllers else _VERSION_2, Path(path.lstrip("/"))


def _used(folder: Path, files: _Files) -> float:
    """The bytes used by all the group's processes, less the cached files that the kernel would drop."""
    with suppress(OSError, ValueError, KeyError):
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cached = int(counts[files.reclaimable]) + int(counts.get(files.reclaimable.replace("inactive", "active"), 0))
        return int((folder / files.usage).read_text()) - cached
    return 0
