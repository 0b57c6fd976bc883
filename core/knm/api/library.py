"""The detector for notebooks and programs: arrays or DataFrames in, events out."""

from collections.abc import Mapping, Sequence
from typing import Any

from knm.api.healthy import gather, learn_together
from knm.api.local import LocalMonitor
from knm.api.result import Result
from knm.config.policy import Policy
from knm.errors import DataError
from knm.events import Event
from knm.ingest.assembler import check_block
from knm.ingest.interleave import interleave

__all__ = ["Monitor", "Plant", "Result", "detect"]

_NAME = "data"
_WEATHER = "weather"


class Monitor(LocalMonitor):
    """One stream, fed a piece at a time. The events do not depend on how it is cut.

    Args:
        names: Of the columns. By default a DataFrame's own, or `x1`, `x2`...
        rate: Rows a second, for data that has no times. By default 1.
        healthy: Data to learn from, in place of the stream's first rows. A list of two-dimensional
            arrays or of DataFrames is several recordings, whose states are all normal.
        preset: The name of a set of settings, such as `"gpvs"`.
        settings: Those of a settings file's `[detector]` table.

    >>> import numpy as np
    >>> random = np.random.default_rng(0)
    >>> monitor = Monitor(names=["Vdc"], healthy=random.normal(600, 2, 1000))
    >>> events = monitor.update(random.normal(570, 2, 50))
    >>> [event.state for event in events if event.type == "alarm"][0]
    'raised'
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
        super().__init__(_NAME, Policy.of(preset, **settings), rate, names)
        if healthy is not None:
            tables = healthy if _is_several(healthy) else [healthy]
            recordings = [gather([self._block(_NAME, each)], self._policy) for each in tables]
            baseline = learn_together(recordings, self._policy)[_NAME]
            self._send("load-baseline", _NAME, payload=baseline)

    def update(self, data: Any, times: Any = None) -> list[Event]:
        """Take the next rows: an array of rows × variables, one variable's values, or a DataFrame.

        `times` are seconds or datetimes; a DataFrame's datetime index or column serves too.
        """
        return self._handle(self._block(_NAME, data, times))


class Plant(LocalMonitor):
    """Several streams and their weather. With `preset="pv-scada"` each is compared with the rest.

    Args:
        name: The plant's name in its events.
        rate: Rows a second, for data that has no times. By default 1.
        preset: The name of a set of settings.
        days: Whether to give a `Day` event for each inverter and day.
        settings: Those of a settings file's `[detector]` table, for every stream.

    >>> import numpy as np, pandas as pd
    >>> times = pd.date_range("2025-06-01", periods=10 * 96, freq="15min")
    >>> sun = np.sin((times.hour + times.minute / 60 - 6) / 12 * np.pi).to_numpy().clip(0)
    >>> east, west = (pd.DataFrame({"power_kw": size * sun}, times) for size in (4, 5))
    >>> west.loc["2025-06-09 10:00":"2025-06-09 14:00"] = 0
    >>> plant = Plant(preset="pv-scada")
    >>> events = plant.update({"east": east, "west": west}) + plant.finish()
    >>> Result(events).to_frame().loc[0, ["stream", "state"]].tolist()
    ['west', 'raised']
    """

    def __init__(
        self,
        name: str = "plant",
        *,
        rate: float | None = None,
        preset: str | None = None,
        days: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__(name, Policy.of(preset, **settings), rate)
        self._days = days

    def update(self, data: Any, *, stream: str | None = None, weather: Any = None) -> list[Event]:
        """Take the next rows of all streams, for about the same stretch of time.

        Args:
            data: A table for each stream, by name; or one DataFrame, with `stream`.
            stream: The column of `data` that names each row's stream.
            weather: A table of irradiance and temperature. It becomes the stream `weather`.
        """
        if stream is not None:
            if stream not in getattr(data, "columns", ()):
                raise DataError(f"the data has no column {stream!r}")
            groups = data.groupby(stream, dropna=False, observed=True)
            data = {name: rows.drop(columns=stream) for name, rows in groups}
        if not isinstance(data, Mapping):
            raise DataError("give a table for each stream by name, or name a column with `stream`")
        if weather is not None and _WEATHER in data:
            raise DataError(f"no stream can be named {_WEATHER!r} beside the weather itself")
        blocks = [] if weather is None else [self._block(_WEATHER, weather, context=True)]
        blocks += [self._block(str(name), table) for name, table in data.items()]
        for block in blocks:  # so that bad data is refused before any stream has changed
            check_block(block)
        settings = self._policy.for_stream(self._plant.plant, _WEATHER)
        pieces = interleave(blocks, settings)
        return [event for piece in pieces for event in self._handle(piece)]


def _is_several(data: Any) -> bool:
    """Whether it is a list of tables, and not one table's rows."""
    if not isinstance(data, list | tuple) or not data:
        return False
    return all(getattr(each, "ndim", 0) == 2 for each in data)


def detect(data: Any, times: Any = None, **options: Any) -> Result:
    """Learn from the start of `data` and monitor the rest.

    Args:
        data: Rows × variables, one variable's values, or a DataFrame.
        times: Seconds or datetimes, one for each row.
        options: Those of `Monitor`.

    Raises:
        DataError: If there is too little data to learn from.

    The kernel norm is that of Jorry, Duma, Reinikainen, Haario and Roininen, LUT University, 2026.

    >>> import numpy as np
    >>> data = np.random.default_rng(0).normal(size=(3000, 4))
    >>> data[2000:, 2] += 3
    >>> result = detect(data, names=["a", "b", "c", "d"])
    >>> 2000 <= result.change_point < 2020, result.contributions[0].variables[0].name
    (True, 'c')
    """
    monitor = Monitor(**options)
    result = Result(monitor.update(data, times) + monitor.finish())
    if result.status.reason != "finished":
        raise DataError(result.status.message)
    return result
