"""Logging to stderr: as text or JSON, and without floods."""

import json
import logging
import sys
import time
from datetime import UTC, datetime

from knm.text import printable

_REPEATS_SHOWN = 5
_QUIET_S = 60.0


def configure_logging(level: int = logging.INFO, as_json: bool = False) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter() if as_json else _TextFormatter())
    handler.addFilter(_RateLimit())
    # Below ERROR, Faust and aiokafka narrate every rebalance at length.
    logging.basicConfig(level=max(level, logging.ERROR), handlers=[handler], force=True)
    for name in ("knm", "knm_agents", "knm_cli"):
        logging.getLogger(name).setLevel(level)
    # Faust's services log under the module that subclasses them.
    logging.getLogger("knm_agents.worker.faust.patches").setLevel(max(level, logging.ERROR))
    logging.captureWarnings(True)


class _RateLimit(logging.Filter):
    """Passes a few warnings a minute from each line of code, and counts the rest."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[tuple[str, int], tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        now, place = time.monotonic(), (record.pathname, record.lineno)
        since, count = self._seen.get(place, (now, 0))
        if now - since > _QUIET_S:
            record.left_out = max(0, count - _REPEATS_SHOWN)
            since, count = now, 0
        self._seen[place] = since, count + 1
        return count < _REPEATS_SHOWN


def _time(record: logging.LogRecord) -> str:
    stamp = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
    return stamp.replace("+00:00", "Z")


def _message(record: logging.LogRecord) -> str:
    left_out = getattr(record, "left_out", 0)
    return record.getMessage() + (f" ({left_out:,} like this were left out)" if left_out else "")


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        lines = [f"{_time(record)} {record.levelname:<7} {_message(record)}"]
        if record.exc_info and record.exc_info[0]:
            lines += [f"  {line}" for line in self.formatException(record.exc_info).split("\n")]
        return "\n".join(map(printable, lines))


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": _message(record),
        }
        if record.exc_info and record.exc_info[0]:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)
