"""Writes the daemon's log to standard error, with one line for each event."""

import json
import logging
from datetime import UTC, datetime

from protocols.errors import InvalidInput, shown
from trustnode.printable import plain


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return f"{_time(record)} {record.levelname} {plain(record.message)}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = record.levelname.lower()
        message = record.getMessage()
        event = {"time": _time(record), "level": level, "logger": record.name, "message": message}
        if record.exc_info:
            event["exception"] = self.formatException(record.exc_info)
        return json.dumps(event | getattr(record, "fields", {}))


_FORMATS = {"text": _Text, "json": _Json}


def start_logging(name: str) -> None:
    if name not in _FORMATS:
        raise InvalidInput(f"the log format must be {' or '.join(_FORMATS)}, not {shown(name)}")
    handler = logging.StreamHandler()
    handler.setFormatter(_FORMATS[name]())
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("trustnode").setLevel(logging.INFO)


def _time(record: logging.LogRecord) -> str:
    moment = datetime.fromtimestamp(record.created, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
