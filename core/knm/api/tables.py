"""Arrays and DataFrames as names, times and values. It needs no import of pandas."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from knm.arrays import NS_PER_S, Ints, Samples, one_int
from knm.errors import DataError

_TIME_NAMES = ("time", "timestamp")
_LATEST_S = 9e9  # about as far as 64 bits of nanoseconds reach
_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))


def as_rows(
    data: Any, names: Sequence[str] | None, times: Any
) -> tuple[tuple[str, ...], Ints | None, Samples]:
    if hasattr(data, "to_frame"):
        data = data.to_frame()
    if hasattr(data, "dtypes") and hasattr(data, "iloc"):
        data, own_names, own_times = _split_frame(data)
        names = own_names if names is None else names
        times = own_times if times is None else times
    try:
        values = np.asarray(data)
        if values.dtype not in _FLOATS:
            if values.dtype.kind == "c":
                raise ValueError("complex values")
            values = values.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(f"the data is not a table of real numbers: {error}") from None
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2:
        raise DataError(f"the data must be rows × variables, not of shape {values.shape}")
    if names is None:
        names = _default_names(values.shape[1])
    return tuple(names), None if times is None else _nanoseconds(times), values


@lru_cache(maxsize=8)
def _default_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{number + 1}" for number in range(count))


def _split_frame(frame: Any) -> tuple[Samples, list[str], Any]:
    """Its numeric columns, their names, and its times if it has any."""
    times = frame.index if frame.index.dtype.kind in "Mmf" else None
    numeric = []
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        is_number = dtype.kind in "fiub"
        if dtype.kind == "M" or (is_number and str(name).lower() in _TIME_NAMES):
            times = frame.iloc[:, position] if times is None else times
        elif is_number:
            numeric.append(position)
    if not numeric:
        raise DataError("the DataFrame has no numeric column")
    values = frame.iloc[:, numeric].to_numpy(dtype=np.float64, na_value=np.nan)
    return values, [str(frame.columns[position]) for position in numeric], times


def _nanoseconds(times: Any) -> Ints:
    is_one_number = type(times) is list and len(times) == 1 and type(times[0]) in (int, float)
    if is_one_number and abs(times[0]) < _LATEST_S:  # NumPy takes longer than scoring the row
        seconds = math.floor(times[0])
        return one_int(seconds * NS_PER_S + round((times[0] - seconds) * NS_PER_S))
    if getattr(getattr(times, "dtype", None), "tz", None) is not None:
        times = times.to_numpy(dtype="datetime64[ns]")
    try:
        array = np.asarray(times)
        if array.dtype.kind in "OU":
            array = array.astype("datetime64[ns]")
        if array.dtype.kind in "Mm":
            usable = not np.isnat(array).any()
            nanoseconds = array.astype(f"{array.dtype.kind}8[ns]").astype(np.int64)
        else:
            usable = bool((np.abs(array) < _LATEST_S).all())
            whole = np.floor(array if usable else np.zeros(array.shape))
            fraction = np.rint((array - whole) * NS_PER_S) if usable else whole
            nanoseconds = whole.astype(np.int64) * NS_PER_S + fraction.astype(np.int64)
    except (TypeError, ValueError):
        usable = False
    if not usable or array.ndim != 1:
        raise DataError("times must be seconds or datetimes, one for each row, with none missing")
    result: Ints = nanoseconds
    return result
