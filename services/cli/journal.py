"""Standard error, as text or as JSON lines: one record a line, and no secret in any."""

import json
import logging
import sys
import threading
from datetime import UTC, datetime
from typing import Any, TextIO

from services.secrecy import keep_environment, redact
from services.text import printable

log = logging.getLogger(__name__)

_as_json = False


def as_json() -> bool:
    return _as_json


def one_line(text: str) -> str:
    """A name from a file or a message can neither forge a line nor steer the terminal."""
    return printable(redact(text)).replace("\n", "\\n")


def _stamp(record: logging.LogRecord, unit: str) -> str:
    moment = datetime.fromtimestamp(record.created, UTC)
    return moment.isoformat(timespec=unit).replace("+00:00", "Z")


class TextFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        trace = self.formatException(record.exc_info).split("\n") if record.exc_info else []
        head = f"{_stamp(record, 'seconds')} {record.levelname} {one_line(record.getMessage())}"
        # Indented, so that no line of it passes for a record.
        return "\n    ".join([head, *map(one_line, trace)])


class JsonFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": _stamp(record, "milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": redact(record.getMessage()),
        }
        if record.exc_info:
            fields["exception"] = redact(self.formatException(record.exc_info))
        return json.dumps(fields)


class Screened:
    """Stands for standard error, to catch what is printed there without a log record."""

    def __init__(self, stream: TextIO) -> None:
        self.unscreened = stream
        self._unended = threading.local()

    def write(self, text: str) -> int:
        if not _as_json:
            self.unscreened.write(redact(text))
            return len(text)
        *lines, self._unended.text = (getattr(self._unended, "text", "") + text).split("\n")
        for line in filter(str.strip, lines):
            fields = {"name": "stderr", "levelname": "INFO", "msg": line}
            self.unscreened.write(JsonFormat().format(logging.makeLogRecord(fields)) + "\n")
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unscreened, name)


def screen_stderr() -> None:
    keep_environment()
    sys.stderr = Screened(sys.stderr)


def new_handler() -> logging.Handler:
    handler = logging.StreamHandler(getattr(sys.stderr, "unscreened", sys.stderr))
    handler.setFormatter(JsonFormat() if _as_json else TextFormat())
    return handler


def switch_to_json() -> None:
    """Python's own warnings and tracebacks become records too."""
    global _as_json
    _as_json = True
    logging.captureWarnings(True)

    def uncaught(kind: Any, error: Any, trace: Any) -> None:
        log.critical("A fault in gatetwin: %r", error, exc_info=(kind, error, trace))

    sys.excepthook = uncaught
    threading.excepthook = lambda one: uncaught(one.exc_type, one.exc_value, one.exc_traceback)
