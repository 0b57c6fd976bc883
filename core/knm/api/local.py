"""What the library's monitors share: commands, the end of the data, saving and loading."""

from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from knm.api.saving import read_tree, write_tree
from knm.api.tables import as_rows
from knm.arrays import NS_PER_S, Ints, Tree, one_int
from knm.config.policy import Policy
from knm.errors import DataError, KnmError
from knm.events import Day, Event
from knm.messages import Block, Command, EndOfRun, PlantMessage
from knm.pipeline.plant import PlantMonitor
from knm.state.snapshot import StreamSnapshot

RUN = "library"
_ACTIONS = ("accept", "relearn", "acknowledge", "mute", "unmute", "retire")


class LocalMonitor:
    def __init__(self, plant: str, policy: Policy, rate: float | None, names: Any = None) -> None:
        if rate is not None and not 1e-6 <= rate <= NS_PER_S:
            raise DataError(f"a rate of {rate} Hz is not possible")
        self._policy, self._plant = policy, PlantMonitor(plant, RUN, policy)
        self._names = None if names is None else list(map(str, names))
        self._rate, self._commands = float(rate or 1), 0
        self._rows: dict[str, int] = {}
        self._days, self._is_solar = False, policy.for_stream(plant, "").solar is not None

    def command(
        self,
        action: Literal["accept", "relearn", "acknowledge", "mute", "unmute", "retire"],
        stream: str | None = None,
        *,
        by: str = "",
        until: float | None = None,
        alarm_id: str | None = None,
        keep: bool = False,
    ) -> list[Event]:
        """Do what `knm control` does, to one stream or to all.

        `by` is the name to record, `until` the end of a mute in Unix seconds, and `alarm_id` the
        one alarm to acknowledge. With `keep`, `accept` keeps the old state as normal too.
        """
        if action not in _ACTIONS:
            raise DataError(f"there is no action {action!r}: choose {', '.join(_ACTIONS)}")
        if keep and action != "accept":
            raise DataError(f"`keep` goes with accept, not with {action}")
        details = {
            "until": until,
            "alarm_id": alarm_id,
            "payload": {"keep": True} if keep else None,
        }
        return self._send(action, stream, issued_by=by, **details)

    def finish(self) -> list[Event]:
        """End the data: scores the rows that were held back, and gives the last statuses."""
        return self._events(EndOfRun(plant=self._plant.plant, run=RUN))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the settings and the whole state, standing alarms included, to one file."""
        plant = self._plant
        snapshots = {name: plant.snapshot_stream(name) for name in plant.streams}
        tree = {
            "type": type(self).__name__,
            "arguments": [plant.plant, _portable(self._policy), self._rate, self._names],
            "progress": [self._rows, self._commands],
            "days": self._days,
            "plant": plant.snapshot(),
            "streams": {
                name: {each.name: getattr(saved, each.name) for each in fields(saved)}
                for name, saved in snapshots.items()
            },
        }
        write_tree(Path(path), tree)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """What `save` wrote. It goes on with the same events as if it had never stopped."""
        tree, monitor = read_tree(Path(path)), cls.__new__(cls)
        try:
            if tree["type"] != cls.__name__:
                raise DataError(f"it holds a {tree['type']}")
            name, layers, rate, names = tree["arguments"]
            LocalMonitor.__init__(monitor, name, Policy.from_tree(layers), rate, names)
            monitor._rows, monitor._commands = tree["progress"]
            monitor._days = tree.get("days", False)
            streams = {key: StreamSnapshot(**each) for key, each in tree["streams"].items()}
            monitor._plant = PlantMonitor.restore(
                name, RUN, monitor._policy, tree["plant"], streams
            )
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            cause = f": {error}" if isinstance(error, KnmError) else ""
            raise DataError(f"{path} cannot be loaded as a {cls.__name__}{cause}") from None
        return monitor

    def _events(self, message: PlantMessage) -> list[Event]:
        events = self._plant.handle(message)
        if self._days or not self._is_solar:
            return events
        return [each for each in events if not isinstance(each, Day)]

    def _send(self, action: Any, stream: str | None, **details: Any) -> list[Event]:
        self._commands += 1
        plant, number = self._plant, str(self._commands)
        return self._events(
            Command(id=number, action=action, plant=plant.plant, stream=stream, run=RUN, **details)
        )

    def _block(self, stream: str, data: Any, times: Any = None, context: bool = False) -> Block:
        if self._plant.finished:
            raise DataError("this monitor has finished: make a new one for more rows")
        names, times_ns, values = as_rows(data, self._names, times)
        first = self._rows.get(stream, 0)
        if not first and not context:
            wanted = self._policy.for_stream(self._plant.plant, stream).variables or ()
            if absent := [name for name in wanted if name not in names]:
                raise DataError(f"no column is named {absent[0]!r}: there are {', '.join(names)}")
        if times_ns is None:
            times_ns = _dates(first, len(values), NS_PER_S / self._rate)
        return Block(
            plant=self._plant.plant,
            stream=stream,
            run=RUN,
            replayed=True,
            names=names,
            times_ns=times_ns,
            values=values,
            context=context,
        )

    def _handle(self, block: Block) -> list[Event]:
        events = self._events(block)
        self._rows[block.stream] = self._rows.get(block.stream, 0) + len(block.times_ns)
        return events


def _dates(first: int, count: int, period_ns: float) -> Ints:
    if count == 1:
        return one_int(round(first * period_ns))
    dates: Ints = np.rint(np.arange(first, first + count) * period_ns).astype(np.int64)
    return dates


def _portable(policy: Policy) -> Tree:
    """The library's one layer of settings, in the plain types of a settings file."""
    values = policy.for_stream("", "").model_dump(mode="json", exclude_unset=True)
    return Policy.of(**values).to_tree()
