"""A `map` over several processes, for the studies."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from schemas.errors import InputError

Function = Callable[[Any], Any]

_function: Function


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def process_map(processes: int) -> Iterator[Callable[[Function, Iterable[Any]], Iterable[Any]]]:
    """Results come in the order of the tasks. One process means this one."""
    if processes == 1:
        yield map
        return
    workers = _Workers(processes)
    try:
        yield workers.map
    except BrokenProcessPool:
        raise InputError(
            "A worker process was ended, perhaps for want of memory. Lower --processes."
        ) from None
    finally:
        workers.stop()


class _Workers:
    """A function may hold large tables, so it is sent once: each has processes of its own."""

    def __init__(self, processes: int) -> None:
        self._processes = processes
        self._function: Function | None = None
        self._pool: ProcessPoolExecutor | None = None

    def map(self, function: Function, tasks: Iterable[Any]) -> Iterable[Any]:
        if self._pool is None or function is not self._function:
            self.stop()
            # A plain fork would copy the locks that the progress bar's thread holds.
            forks = "forkserver" in multiprocessing.get_all_start_methods()
            context = multiprocessing.get_context("forkserver" if forks else "spawn")
            if forks:
                context.set_forkserver_preload([getattr(function, "func", function).__module__])
            self._pool = ProcessPoolExecutor(self._processes, context, _begin, (function,))
            self._function = function
        return self._pool.map(_call, tasks)

    def stop(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _begin(function: Function) -> None:
    global _function
    _function = function
    # Ctrl-C is for the command, which stops its workers. If it is killed, they end themselves.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def _call(task: Any) -> Any:
    return _function(task)
