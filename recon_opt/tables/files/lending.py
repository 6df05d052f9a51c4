"""Lend a file's bytes to Arrow, without a copy, and let Python exit only when Arrow has given them back.

Arrow's threads let go of a buffer shortly after a read has returned, and need the interpreter's lock for that. If
Python is exiting by then, the process aborts.
"""

import atexit
import time
import weakref

import pyarrow as pa

_PAUSE = 0.001  # seconds
_MOST_PAUSES = 500  # an interrupted read may never give its bytes back

_on_loan: list["weakref.ref[memoryview]"] = []


def lent_to_arrow(data: bytes, start: int = 0, stop: int | None = None) -> pa.BufferReader:
    view = memoryview(data)[start:stop]
    _on_loan[:] = [each for each in _on_loan if each() is not None]
    _on_loan.append(weakref.ref(view))
    return pa.BufferReader(view)


@atexit.register
def wait_for_arrow() -> None:
    for _ in range(_MOST_PAUSES):
        if all(each() is None for each in _on_loan):
            return
        time.sleep(_PAUSE)
