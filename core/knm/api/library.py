"""The detector for notebooks and programs: arrays or DataFrames in, events out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from knm.api.healthy import learn_baselines
from knm.api.tables import as_rows
from knm.arrays import NS_PER_S, Flags, Floats, Ints, Tree
from knm.config.policy import Policy
from knm.errors import DataError
from knm.events import Alarm, Contribution, Event, Scores, Status
from knm.messages import Block, Command, EndOfRun
from knm.pipeline.plant import PlantMonitor

_NAME = "data"
_RUN = "library"


class Monitor:
    """One stream, fed a piece at a time. The events do not depend on how it is cut.

    `settings` are those of a settings file's `[detector]` table. `healthy` is data to learn from
    in place of the stream's first rows, and `rate` the rows a second of data that has no times.
    """

    def __init__(
        self,
        *,
        names: Sequence[str] | None = None,
        rate: float | None = None,
        healthy: Any = None,
        preset: str | None = None,
        **settings: Any,
    ) -> None:
        if rate is not None and not 1e-6 <= rate <= NS_PER_S:
            raise DataError(f"a rate of {rate} Hz is not possible")
        self._names, self._rate, self._rows = names, rate or 1.0, 0
        policy = Policy.of(preset, **settings)
        self._settings = policy.for_stream(_NAME, _NAME)
        self._plant = PlantMonitor(_NAME, _RUN, policy)
        if healthy is not None:
            self._load(learn_baselines([self._block(healthy, None)], policy)[_NAME])

    def update(self, data: Any, times: Any = None) -> list[Event]:
        """Take the next rows: an array of rows × variables, one variable's values, or a DataFrame.

        `times` are seconds or datetimes; a DataFrame's datetime index or column serves too.
        """
        if self._plant.finished:
            raise DataError("this monitor has finished: make a new one for more rows")
        block = self._block(data, times)
        self._rows += len(block.times_ns)
        return self._plant.handle(block)

    def finish(self) -> list[Event]:
        """End the data: judges the rows that were held back, and gives the last status."""
        return self._plant.handle(EndOfRun(plant=_NAME, run=_RUN))

    def _block(self, data: Any, times: Any) -> Block:
        names, times_ns, values = as_rows(data, self._names, times)
        absent = [name for name in self._settings.variables or () if name not in names]
        if absent and not self._rows:
            raise DataError(f"no column is named {absent[0]!r}: there are {', '.join(names)}")
        if times_ns is None:
            numbers = np.arange(self._rows, self._rows + len(values))
            times_ns = np.rint(numbers * (NS_PER_S / self._rate)).astype(np.int64)
        return Block(
            plant=_NAME,
            stream=_NAME,
            run=_RUN,
            replayed=True,
            names=names,
            times_ns=times_ns,
            values=values,
        )

    def _load(self, baseline: Tree) -> None:
        self._plant.handle(
            Command(
                id="healthy",
                action="load-baseline",
                plant=_NAME,
                stream=_NAME,
                run=_RUN,
                payload=baseline,
            )
        )


@dataclass(frozen=True)
class Result:
    """The events of a whole stream. The arrays have one entry for each scored window."""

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

    def _joined(self, name: str) -> Floats:
        parts = [getattr(event, name) for event in self.events if isinstance(event, Scores)]
        return np.concatenate([np.empty(0), *parts])


def detect(data: Any, times: Any = None, **options: Any) -> Result:
    """Learn from the start of `data` and monitor the rest. `options` are those of `Monitor`.

    >>> import numpy as np
    >>> data = np.random.default_rng(0).normal(size=(3000, 4))
    >>> data[2000:, 2] += 3
    >>> result = detect(data, names=["a", "b", "c", "d"])
    >>> 2000 <= result.change_point < 2020, result.contributions[0].variables[0].name
    (True, 'c')
    """
    monitor = Monitor(**options)
    events = monitor.update(data, times) + monitor.finish()
    result = Result(events)
    if result.status.reason != "finished":
        raise DataError(result.status.message)
    return result
