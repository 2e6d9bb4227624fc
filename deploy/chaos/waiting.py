"""Waiting, for threads that must all give up when one of them has."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

_T = TypeVar("_T")

PATIENCE_S = 300.0


class Stuck(Exception):
    """The fleet did not do what it should have, in far more time than it needs."""


class Cancelled(Exception):
    """The run has ended for another reason."""


class Waiter:
    def __init__(self) -> None:
        self.cancelled = threading.Event()

    def pause(self, seconds: float) -> None:
        if self.cancelled.wait(seconds):
            raise Cancelled

    def until(self, condition: Callable[[], _T | None], what: str, every_s: float = 0.05) -> _T:
        deadline_s = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            if time.monotonic() > deadline_s:
                raise Stuck(f"Waited {PATIENCE_S:g} s in vain for {what}.")
            self.pause(every_s)
        return result
