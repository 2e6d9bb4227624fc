"""Runs the notifier beside a service."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from schemas.api import GateStatus
from schemas.settings.notifications import NotificationSettings


class Notifier:
    def __init__(self, settings: NotificationSettings) -> None:
        self._settings = settings

    def problems(self) -> list[str]:
        return [f"Route {name} sends nothing in this version." for name in self._settings.routes]


@contextmanager
def notifying(
    settings: NotificationSettings, database: Path, statuses: Callable[[], Iterable[GateStatus]]
) -> Iterator[Notifier]:
    yield Notifier(settings)
