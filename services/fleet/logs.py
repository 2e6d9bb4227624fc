"""A service's log: all of its own lines, and of its libraries' only what can be read."""

import logging

from services.cli.journal import new_handler

REPEAT_S = 60.0
_HANDLER = "gatetwin"
_HARMLESS = (
    # A new cluster answers so until it has made its topic of offsets, and the client asks again.
    "GroupCoordinatorNotAvailable",
    # One of the first addresses. If none answers, the worker says so itself.
    'Unable connect to "',
    # A new topic answers so until it has a leader, and the client asks again.
    "NotLeaderForPartition",
)


class Thinning(logging.Filter):
    """While Kafka is away, its client reports the same failures a hundred times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._shown_s: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.name.startswith(("services.", "gatetwin")):
            return True
        if any(words in record.getMessage() for words in _HARMLESS):
            return False
        place = record.pathname, record.lineno
        if place in self._shown_s and abs(record.created - self._shown_s[place]) < REPEAT_S:
            return False
        self._shown_s[place] = record.created
        return True


def start_logging(verbose: bool) -> None:
    handler = new_handler()
    if not verbose:
        handler.addFilter(Thinning())
    root = logging.getLogger()
    root.handlers = [*(one for one in root.handlers if one.name != _HANDLER), handler]
    handler.name = _HANDLER
    root.setLevel(logging.INFO if verbose else logging.ERROR)
    for own in ("services", "gatetwin"):
        logging.getLogger(own).setLevel(logging.INFO)
