"""SciPy's solver HiGHS prints a stray line on some problems, which would spoil the JSON."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_STDOUT = 1


@contextmanager
def silenced_stdout() -> Iterator[None]:
    sys.stdout.flush()
    saved = os.dup(_STDOUT)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), _STDOUT)
    try:
        yield
    finally:
        # The C library has a buffer of its own, which it would empty at exit.
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
        os.dup2(saved, _STDOUT)
        os.close(saved)
