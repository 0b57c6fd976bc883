"""Events as lists, arrays and DataFrames."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from knm.arrays import Flags, Floats, Ints
from knm.errors import SettingsError
from knm.events import Alarm, Contribution, Day, Event, Scores, Status

if TYPE_CHECKING:
    import pandas as pd

_HEADER = ("plant", "stream", "time", "row")
_COLUMNS = {
    "alarms": (*_HEADER, "id", "revision", "state", "kind", "severity", "summary", "began"),
    "contributions": (*_HEADER, "id", "revision", "variable", "share", "change"),
    "statuses": (*_HEADER, "state", "reason", "message"),
    "scores": (*_HEADER, "norm", "lower", "upper", "ratio"),
    "days": (*_HEADER, "date", "unit", "energy", "expected_energy", "remainder", "availability"),
}


@dataclass(frozen=True)
class Result:
    """A list of events, with views of it. The arrays have one entry for each scored window.

    The arrays and `status` are meant for one stream. For a plant, use `to_frame`.
    """

    events: list[Event]

    @property
    def alarms(self) -> list[Alarm]:
        """Every raise, update and clear."""
        return [event for event in self.events if isinstance(event, Alarm)]

    @property
    def contributions(self) -> list[Contribution]:
        return [event for event in self.events if isinstance(event, Contribution)]

    @property
    def status(self) -> Status:
        """The last one, with σ_opt, μ and σ̂."""
        return next(event for event in reversed(self.events) if isinstance(event, Status))

    @property
    def change_point(self) -> int | None:
        """The row at which the first fault alarm was raised."""
        return next((alarm.row for alarm in self.alarms if alarm.kind == "fault"), None)

    @property
    def rows(self) -> Ints:
        return self._joined("rows").astype(np.int64)

    @property
    def times(self) -> Floats:
        return self._joined("times")

    @property
    def norms(self) -> Floats:
        return self._joined("norms")

    @property
    def ratios(self) -> Floats:
        """The deciding statistic over its limit."""
        return self._joined("ratios")

    @property
    def alarming(self) -> Flags:
        """Whether an alarm of any kind stood."""
        rows = self.rows
        standing = np.zeros(len(rows) + 1, np.int64)
        for alarm in self.alarms:
            standing[np.searchsorted(rows, alarm.row)] += {"raised": 1, "cleared": -1}.get(
                alarm.state, 0
            )
        return standing.cumsum()[:-1] > 0

    def to_frame(
        self, table: Literal["alarms", "contributions", "statuses", "scores", "days"] = "alarms"
    ) -> "pd.DataFrame":
        """One kind of event as a DataFrame, with times in seconds.

        An alarm's `details` become columns. A contribution has a row for each variable, and the
        scores have one for each window. A day's losses become columns such as `lost_outage`.

        >>> import knm
        >>> data = np.random.default_rng(0).normal(size=(3000, 2))
        >>> data[2000:, 1] += 5
        >>> knm.detect(data).to_frame("contributions").loc[0, "variable"]
        'x2'
        """
        import pandas as pd  # here, so that a worker never loads it

        if table not in _COLUMNS:
            raise SettingsError(f"there is no table {table!r}: choose {', '.join(_COLUMNS)}")
        rows = [row for event in self.events for row in _rows_of(event, table)]
        frame = pd.DataFrame(rows).drop(columns=["type", "run", "replayed"], errors="ignore")
        return frame.reindex(columns=list(dict.fromkeys([*_COLUMNS[table], *frame.columns])))

    def _joined(self, name: str) -> Floats:
        parts = [getattr(event, name) for event in self.events if isinstance(event, Scores)]
        return np.concatenate([np.empty(0), *parts])


def _rows_of(event: Event, table: str) -> list[dict[str, Any]]:
    match event, table:
        case Alarm(), "alarms":
            fields = event.to_dict()
            details = fields.pop("details")
            return [details | fields]
        case Contribution(variables=shares), "contributions":
            header = {name: getattr(event, name) for name in (*_HEADER, "id", "revision")}
            return [
                header | {"variable": each.name, "share": each.share, "change": each.change}
                for each in shares
            ]
        case Day(), "days":
            fields = event.to_dict()
            lost = fields.pop("lost")
            return [fields | {f"lost_{cause}": energy for cause, energy in lost.items()}]
        case Status(), "statuses":
            return [event.to_dict()]
        case Scores() as scores, "scores":
            return list(scores.to_dicts())
    return []
