"""The list of streams as CSV that a spreadsheet opens safely."""

import csv
import io
import math
from collections.abc import Iterable

from knm_agents.console.streams import StreamView

_OF_STATUS = ("state", "progress", "sigma_opt", "mu", "sigma_hat", "lower", "upper", "muted_until")
_OF_ALARM = ("id", "kind", "severity", "began", "acknowledged", "summary")
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def streams_csv(streams: Iterable[StreamView]) -> bytes:
    text = io.StringIO()
    # All text is quoted, so that a semicolon or tab in a name starts no cell in any locale.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    header = ["plant", "stream", "run", "replayed", "condition", *_OF_STATUS, "standing_alarms"]
    writer.writerow([*header, *(f"alarm_{name}" for name in _OF_ALARM)])
    for stream in streams:
        status, alarms = stream.status, stream.alarms
        cells = [*stream.key, status.replayed, stream.condition]
        cells += [*(getattr(status, name) for name in _OF_STATUS), len(alarms)]
        cells += [getattr(alarms[0], name) if alarms else None for name in _OF_ALARM]
        writer.writerow(map(_safe_cell, cells))
    return text.getvalue().encode("utf-8-sig")  # the mark tells Excel the encoding


def _safe_cell(cell: object) -> object:
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell[:1].isspace()):
        return f"'{cell}"
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell
