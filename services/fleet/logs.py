"""A worker's log: all of its own lines, and of its libraries' only what can be read."""

import logging
import time

REPEAT_S = 60.0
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
        if record.name.startswith("services."):
            return True
        if any(words in record.getMessage() for words in _HARMLESS):
            return False
        place = record.pathname, record.lineno
        if place in self._shown_s and abs(record.created - self._shown_s[place]) < REPEAT_S:
            return False
        self._shown_s[place] = record.created
        return True


def start_logging(verbose: bool) -> None:
    handler = logging.StreamHandler()
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    if not verbose:
        handler.addFilter(Thinning())
    logging.basicConfig(handlers=[handler], level=logging.INFO if verbose else logging.ERROR)
    logging.getLogger("services").setLevel(logging.INFO)
