"""The list of streams as CSV that a spreadsheet opens safely."""

import csv
import io
import math
import time
from collections.abc import Iterable
from datetime import UTC, datetime

from knm_agents.console.streams import StreamView

_OF_STATUS = ("state", "progress", "sigma_opt", "mu", "sigma_hat", "lower", "upper")
_OF_ALARM = (
    "id",
    "kind",
    "severity",
    "began",
    "acknowledged",
    "summary",
    "cause",
    "acknowledged_by",
)
_DATES_S = (1e8, 2.5e11)  # a smaller time counts from the start of its recording
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def streams_csv(streams: Iterable[StreamView]) -> bytes:
    text = io.StringIO()
    # All text is quoted, so that a semicolon or tab in a name starts no cell in any locale.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    header = [
        "plant",
        "stream",
        "run",
        "replayed",
        "condition",
        *_OF_STATUS,
        "muted_until",
        "standing_alarms",
    ]
    writer.writerow([*header, *(f"alarm_{name}" for name in _OF_ALARM)])
    for stream in streams:
        status, alarms = stream.status, stream.alarms
        cells = [*stream.key, status.replayed, stream.condition]
        cells += [*(getattr(status, name) for name in _OF_STATUS)]
        cells += [_spelled(stream.muted_until(time.time())), len(alarms)]
        fields = stream.up_to_date(alarms[0]).to_dict() if alarms else {}
        fields["began"] = _spelled(fields.get("began"))
        cells += [fields.get(name) for name in _OF_ALARM]
        writer.writerow(map(_safe_cell, cells))
    return text.getvalue().encode("utf-8-sig")  # the mark tells Excel the encoding


def _spelled(seconds: float | None) -> str | float | None:
    if seconds is None or not _DATES_S[0] <= seconds < _DATES_S[1]:
        return seconds
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"


def _safe_cell(cell: object) -> object:
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell[:1].isspace()):
        return f"'{cell}"
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell
