"""Avro's binary primitives, for the messages that are too frequent for a general decoder.

Every length is checked against the bytes that are there before anything is allocated.
"""

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from knm.errors import DataError

NULL, PRESENT = b"\x00", b"\x02"  # the branches of a ["null", ...] union
END = b"\x00"  # of an array

_DOUBLE = struct.Struct("<d")
_SMALL = [bytes([2 * number]) for number in range(64)]
_CUT_SHORT = "the message is cut short, or a length in it is wrong"

pack_double = _DOUBLE.pack


def pack_long(number: int) -> bytes:
    if 0 <= number < 64:
        return _SMALL[number]
    number = int(number)
    if not -(2**63) <= number < 2**63:
        raise DataError(f"{number} does not fit in 64 bits")
    rest = (number << 1) ^ (number >> 63)
    packed = bytearray()
    while rest > 0x7F:
        packed.append(rest & 0x7F | 0x80)
        rest >>= 7
    packed.append(rest)
    return bytes(packed)


def pack_flag(flag: bool) -> bytes:
    return b"\x01" if flag else b"\x00"


def pack_text(text: str) -> bytes:
    try:
        encoded = text.encode()
    except UnicodeEncodeError:
        raise DataError(f"{text[:40]!r} is not valid Unicode text") from None
    return pack_long(len(encoded)) + encoded


def pack_optional_text(text: str | None) -> bytes:
    return NULL if text is None else PRESENT + pack_text(text)


def pack_optional_double(number: float | None) -> bytes:
    return NULL if number is None else PRESENT + pack_double(number)


def pack_items(items: list[bytes]) -> bytes:
    """An Avro array of items that are already packed."""
    return pack_long(len(items)) + b"".join(items) + END if items else END


@lru_cache(maxsize=256)
def pack_names(names: tuple[str, ...]) -> bytes:
    return pack_items([pack_text(name) for name in names])


class Cursor:
    """Reads Avro values from `data`, in order."""

    __slots__ = ("data", "position")

    def __init__(self, data: bytes, position: int = 0) -> None:
        self.data = data
        self.position = position

    def long(self) -> int:
        data, position = self.data, self.position
        try:
            byte = data[position]
            if byte <= 0x7F:
                self.position = position + 1
                return (byte >> 1) ^ -(byte & 1)
            zigzag, shift = byte & 0x7F, 7
            while byte > 0x7F:
                position += 1
                byte = data[position]
                zigzag |= (byte & 0x7F) << shift
                if shift == 63 and byte > 1:
                    raise DataError("the message holds a number of more than 64 bits")
                shift += 7
        except IndexError:
            raise DataError(_CUT_SHORT) from None
        self.position = position + 1
        return (zigzag >> 1) ^ -(zigzag & 1)

    def choice(self, options: int, what: str) -> int:
        """The index of a union's branch or an enum's symbol."""
        index = self.long()
        if not 0 <= index < options:
            raise DataError(f"the message holds an unknown {what} ({index})")
        return index

    def present(self) -> bool:
        return self.choice(2, "branch of an optional field") == 1

    def flag(self) -> bool:
        byte = self.data[self._advance(1)]
        if byte > 1:
            raise DataError(f"the message holds {byte} where true or false belongs")
        return byte == 1

    def double(self) -> float:
        number: float = _DOUBLE.unpack_from(self.data, self._advance(8))[0]
        return number

    def text(self) -> str:
        size = self.long()
        data, start = self.data, self.position
        self.position = end = start + size
        if size < 0 or end > len(data):
            raise DataError(_CUT_SHORT)
        try:
            return data[start:end].decode()
        except UnicodeDecodeError:
            raise DataError("the message holds text that is not UTF-8") from None

    def numbers(self, dtype: np.dtype[Any], what: str) -> NDArray[Any]:
        """A `bytes` value as a read-only view of packed numbers."""
        size = self.long()
        start = self._advance(size)
        if size % dtype.itemsize:
            raise DataError(f"{what} take {size:,} bytes, not a whole number of {dtype.name}")
        return np.frombuffer(self.data, dtype, size // dtype.itemsize, start)

    def items(self, most: int, what: str) -> Iterator[int]:
        """Steps once for each item of an array; the caller reads the item."""
        total = 0
        while count := self.long():
            if count < 0:  # a writer may give the block's size too
                count = -count
                self.long()
            total += count
            if total > most:
                raise DataError(f"the message has {total:,} {what}: the limit is {most:,}")
            yield from range(count)

    def finish(self) -> None:
        if extra := len(self.data) - self.position:
            raise DataError(f"{extra:,} stray bytes follow the message")

    def _advance(self, size: int) -> int:
        start = self.position
        if size < 0 or start + size > len(self.data):
            raise DataError(_CUT_SHORT)
        self.position = start + size
        return start
