"""When each message of a replay is due."""

import heapq
import math
import secrets
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise

from knm.arrays import DAY_NS, NS_PER_S
from knm.errors import SettingsError
from knm.messages import Block, PlantMessage

_BLOCK_WALL_S = 0.1
_MOST_STEPS = 2_000
_OPENING_BLOCKS = 3


def parse_speed(text: str) -> float | None:
    """How many times faster than real time; None is flat out."""
    if text.strip().lower() == "max":
        return None
    try:
        speed = float(text.strip().lower().removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not 1e-3 <= speed <= 1e9:
        raise SettingsError(
            f"{text!r} is not a speed: give 1 for real time, a factor such as 10, or max"
        )
    return speed


def block_span_s(speed: float | None) -> float | None:
    """The most data time that a block should hold, for a replay to flow evenly."""
    return None if speed is None else _BLOCK_WALL_S * speed


def resumable_span_s(duration_s: float) -> float:
    """A span that depends on the recording alone, so that a run resumes at any speed."""
    return max(_BLOCK_WALL_S, duration_s / _MOST_STEPS)


def new_run_id() -> str:
    return f"{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{secrets.token_hex(3)}"


def interleaved(sources: Sequence[Iterable[PlantMessage]]) -> Iterator[tuple[float, PlantMessage]]:
    """All messages, each with the seconds of data from its source's start to its last row."""
    return heapq.merge(*map(_timed, sources), key=lambda timed: timed[0])


def _timed(source: Iterable[PlantMessage]) -> Iterator[tuple[float, PlantMessage]]:
    elapsed_ns = clock_ns = blocks = 0
    for message, following in pairwise(chain(source, [None])):
        assert message is not None
        if (end_ns := _end_ns(message)) is not None:
            # A row dated far ahead must not stall the replay, so the next block has to agree.
            following_ns = _end_ns(following)
            end_ns = end_ns if following_ns is None else min(end_ns, following_ns)
            if blocks == 0 and isinstance(message, Block):
                clock_ns = min(int(message.times_ns[0]), end_ns)
            step_ns = max(0, end_ns - clock_ns)
            # Nor must a first row from 1970, or a last one that no block can speak against.
            at_an_end = blocks < _OPENING_BLOCKS or following_ns is None
            if not at_an_end or step_ns <= DAY_NS:
                elapsed_ns += step_ns
            clock_ns += step_ns
            blocks += 1
        yield elapsed_ns / NS_PER_S, message


def _end_ns(message: PlantMessage | None) -> int | None:
    if isinstance(message, Block) and len(message.times_ns):
        return int(message.times_ns[-1])
    return None
