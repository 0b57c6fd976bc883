"""The body of a `knm.Sample`. Written by hand, since every row passes through here."""

import math
from functools import lru_cache
from typing import Any, get_args

import numpy as np

from knm.config.bounds import MAX_NAME_LENGTH, MAX_VARIABLES
from knm.errors import DataError
from knm.messages import LIVE_RUN, Action, Block, Command, EndOfRun, Message, Tick
from knm_schemas.binary import (
    NULL,
    PRESENT,
    Cursor,
    pack_flag,
    pack_long,
    pack_names,
    pack_optional_double,
    pack_optional_text,
    pack_text,
)
from knm_schemas.origins import Origin
from knm_schemas.trees import pack_tree, read_tree

PRECISIONS: list[np.dtype[Any]] = [np.dtype("<f8"), np.dtype("<f4")]
_TIMES = np.dtype("<i8")
_BLOCK, _COMMAND, _TICK, _END_OF_RUN = range(4)
_MAX_TOPIC_LENGTH = 249  # Kafka's own limit
_MAX_ALARM_ID_LENGTH = 5 * MAX_NAME_LENGTH
_NAMES_KEY_BYTES, _MOST_NAMES_BYTES, _NAMES_REMEMBERED = 8, 8_192, 256

_recent_names: dict[bytes, tuple[bytes, tuple[str, ...]]] = {}


def pack_sample(message: Message, origin: Origin | None) -> list[bytes]:
    """The body in parts, for the caller to join behind its header in one copy."""
    _check(message)
    parts = [NULL] if origin is None else _pack_origin(origin)
    if isinstance(message, Block):
        return parts + _pack_block(message)
    if isinstance(message, Command):
        return parts + _pack_command(message)
    if isinstance(message, Tick):
        return [*parts, pack_long(_TICK), pack_long(message.time_ns)]
    return [*parts, pack_long(_END_OF_RUN), pack_text(message.plant), pack_text(message.run)]


def read_sample(cursor: Cursor) -> tuple[Message, Origin | None]:
    origin = _read_origin(cursor) if cursor.present() else None
    branch = cursor.choice(4, "kind of sample")
    message: Message
    if branch == _BLOCK:
        message = _read_block(cursor)
    elif branch == _COMMAND:
        message = _read_command(cursor)
    elif branch == _TICK:
        message = Tick(time_ns=cursor.long())
    else:
        message = EndOfRun(plant=cursor.text(), run=cursor.text())
    cursor.finish()
    _check(message)
    return message, origin


def _pack_origin(origin: Origin) -> list[bytes]:
    numbers = (origin.partition, origin.offset, origin.part, origin.timestamp_ms)
    return [PRESENT, pack_text(origin.topic), *map(pack_long, numbers)]


def _read_origin(cursor: Cursor) -> Origin:
    origin = Origin(cursor.text(), cursor.long(), cursor.long(), cursor.long(), cursor.long())
    _check_name(origin.topic, "the origin's topic", _MAX_TOPIC_LENGTH)
    return origin


def _pack_block(block: Block) -> list[bytes]:
    precision = int(block.values.dtype == np.float32)
    times = block.times_ns.astype(_TIMES, copy=False).tobytes()
    values = block.values.astype(PRECISIONS[precision], copy=False).tobytes()
    return [
        pack_long(_BLOCK),
        pack_text(block.plant),
        pack_text(block.stream),
        pack_text(block.run),
        pack_flag(block.replayed),
        NULL if block.sequence is None else PRESENT + pack_long(block.sequence),
        pack_text(block.source),
        pack_flag(block.context),
        pack_flag(block.partial),
        pack_names(tuple(block.names)),
        pack_long(precision),
        pack_long(len(times)),
        times,
        pack_long(len(values)),
        values,
    ]


def _read_block(cursor: Cursor) -> Block:
    plant, stream, run, replayed = cursor.text(), cursor.text(), cursor.text(), cursor.flag()
    sequence = cursor.long() if cursor.present() else None
    source, context, partial = cursor.text(), cursor.flag(), cursor.flag()
    names = _read_names(cursor)
    dtype = PRECISIONS[cursor.choice(2, "precision")]
    times_ns = cursor.numbers(_TIMES, "the block's times")
    values = cursor.numbers(dtype, "the block's values")
    if values.size != times_ns.size * len(names):
        raise DataError(
            f"the block has {values.size:,} values, but {times_ns.size:,} times "
            f"and {len(names)} variables"
        )
    return Block(
        plant=plant,
        stream=stream,
        run=run,
        replayed=replayed,
        sequence=sequence,
        source=source,
        context=context,
        partial=partial,
        names=names,
        times_ns=times_ns,
        values=values.reshape(times_ns.size, len(names)),
    )


def _read_names(cursor: Cursor) -> tuple[str, ...]:
    """Most blocks repeat the names of an earlier one, and comparing bytes beats decoding them."""
    data, start = cursor.data, cursor.position
    beginning = data[start : start + _NAMES_KEY_BYTES]
    packed, names = _recent_names.get(beginning, (b"", ()))
    if packed and data.startswith(packed, start):
        cursor.position += len(packed)
        return names
    names = tuple([cursor.text() for _ in cursor.items(MAX_VARIABLES, "variables")])
    if cursor.position - start <= _MOST_NAMES_BYTES:
        if len(_recent_names) >= _NAMES_REMEMBERED:
            _recent_names.clear()
        _recent_names[beginning] = data[start : cursor.position], names
    return names


def _pack_command(command: Command) -> list[bytes]:
    return [
        pack_long(_COMMAND),
        pack_text(command.id),
        pack_text(command.action),
        pack_text(command.plant),
        pack_optional_text(command.stream),
        pack_text(command.run),
        pack_text(command.issued_by),
        pack_optional_double(command.until),
        pack_optional_text(command.alarm_id),
        NULL if command.payload is None else PRESENT + pack_tree(command.payload),
    ]


def _read_command(cursor: Cursor) -> Command:
    command_id = cursor.text()
    action: Any = cursor.text()
    return Command(
        id=command_id,
        action=action,
        plant=cursor.text(),
        stream=cursor.text() if cursor.present() else None,
        run=cursor.text(),
        issued_by=cursor.text(),
        until=cursor.double() if cursor.present() else None,
        alarm_id=cursor.text() if cursor.present() else None,
        payload=read_tree(cursor) if cursor.present() else None,
    )


def _check(message: Message) -> None:
    """The stated limits, which hold for writers and readers alike."""
    if isinstance(message, Tick):
        return
    _check_name(message.plant, "the plant's name")
    _check_name(message.run, "the run's id")
    if isinstance(message, Block):
        _check_block(message)
    elif isinstance(message, Command):
        _check_command(message)
    elif message.run == LIVE_RUN:
        raise DataError("the live run has no end: retire the streams that are gone")


def _check_block(block: Block) -> None:
    _check_name(block.stream, "the stream's name")
    if block.source:
        _check_name(block.source, "the source's name")
    _check_variables(tuple(block.names))
    if block.sequence is not None and not 0 <= block.sequence < 2**62:
        raise DataError(f"the sequence number is {block.sequence}: it must count up from 0")
    if block.times_ns.ndim != 1 or block.values.shape != (len(block.times_ns), len(block.names)):
        raise DataError(
            f"values of shape {block.values.shape} do not fit {block.times_ns.size:,} times "
            f"and {len(block.names)} variables"
        )


@lru_cache(maxsize=256)
def _check_variables(names: tuple[str, ...]) -> None:
    if not 1 <= len(names) <= MAX_VARIABLES:
        raise DataError(f"the block has {len(names):,} variables: it needs 1 to {MAX_VARIABLES}")
    for index, name in enumerate(names):
        _check_name(name, "a variable's name")
        if name in names[:index]:
            raise DataError(f"the block has two variables named {name!r}")


def _check_command(command: Command) -> None:
    _check_name(command.id, "the command's id")
    if command.action not in get_args(Action):
        raise DataError(f"{command.action[:40]!r} is not a known command")
    if command.stream is not None:
        _check_name(command.stream, "the stream's name")
    if command.issued_by:
        _check_name(command.issued_by, "the issuer's name")
    if command.alarm_id is not None:
        _check_name(command.alarm_id, "the alarm's id", _MAX_ALARM_ID_LENGTH)
    if command.until is not None and not math.isfinite(command.until):
        raise DataError(f"the command's end, {command.until}, is not a time")


def _check_name(name: str, what: str, longest: int = MAX_NAME_LENGTH) -> None:
    if not name:
        raise DataError(f"{what} is empty")
    if len(name) > longest:
        raise DataError(
            f"{what}, {name[:30]!r}..., has {len(name):,} characters: the limit is {longest:,}"
        )
