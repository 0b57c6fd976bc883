"""What a monitor is fed. Only these, in log order, change its state."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from knm.arrays import Ints, Samples, Tree

LIVE_RUN = "live"

Action: TypeAlias = Literal[
    "relearn",
    "accept",
    "mute",
    "unmute",
    "acknowledge",
    "retire",
    "configure",
    "load-baseline",
    "note",
    "close",
]
# These change no stream. They stay in the control topic, from which the archive takes them.
RECORD_ONLY: tuple[Action, ...] = ("note", "close")


@dataclass(slots=True, kw_only=True)
class Block:
    """Consecutive rows of one stream."""

    plant: str
    stream: str
    names: tuple[str, ...]
    times_ns: Ints
    values: Samples  # rows × names; NaN is a missing value
    run: str = LIVE_RUN
    replayed: bool = False  # recorded or simulated, so it pages nobody unless a route asks
    # Blocks count up from 0 for each stream and `source`, which reveals repeats and losses.
    sequence: int | None = None
    source: str = ""
    context: bool = False  # the plant's weather: read by the other streams, not judged itself
    partial: bool = False  # later blocks may bring more variables for the last row's time


@dataclass(slots=True, kw_only=True)
class Command:
    """An instruction to one stream, or to all of a plant's. It takes effect once for its `id`."""

    id: str
    action: Action
    plant: str
    stream: str | None = None
    run: str = LIVE_RUN
    issued_by: str = ""
    until: float | None = None  # mute: Unix seconds on the wall clock
    alarm_id: str | None = None  # the alarm that is meant; acknowledge takes all if absent
    # configure: `Policy.to_tree()`; load-baseline: a saved baseline; note and close: `text`;
    # accept: `keep`
    payload: Tree | None = None


@dataclass(slots=True, kw_only=True)
class Tick:
    """The wall clock, written into the log so that silence is judged the same on every replay."""

    time_ns: int


@dataclass(slots=True, kw_only=True)
class EndOfRun:
    """No more rows will come for this run of the plant."""

    plant: str
    run: str


PlantMessage: TypeAlias = Block | Command | EndOfRun
Message: TypeAlias = PlantMessage | Tick
