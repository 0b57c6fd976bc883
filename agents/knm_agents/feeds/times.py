"""A point's time, as nanoseconds since 1970."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo

from knm.epochs import EPOCH_UNIT_NS, TICK_NS, TICKS_OF_1970, epoch_unit
from knm.errors import DataError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def parse_time_ns(written: object, unit: str | None, zone: tzinfo, sent_ns: int) -> int:
    """A number counts from 1970 in `unit`, or else in the unit that its size implies.

    Text is ISO 8601. `sent_ns` settles the hour that a local clock shows twice.
    """
    try:
        if isinstance(written, str):
            time_ns = _from_text(written.strip(), unit, zone, sent_ns)
        elif isinstance(written, int | float) and not isinstance(written, bool):
            time_ns = _from_number(written, unit)
        else:
            raise ValueError
        if abs(time_ns) < 2**63:
            return time_ns
    except (ValueError, OverflowError):
        pass
    raise DataError(
        f"the time {str(written)[:40]!r} is neither ISO 8601 nor a count of {unit or 's to ns'} "
        "since 1970: see time_format and time_unit"
    )


def parse_formatted_ns(text: str, time_format: str, zone: tzinfo, sent_ns: int) -> int:
    """`time_format` is one of `strptime`."""
    with suppress(ValueError, OverflowError):
        time_ns = _from_moment(datetime.strptime(text.strip(), time_format), zone, sent_ns)
        if abs(time_ns) < 2**63:
            return time_ns
    raise DataError(f"the time {text[:40]!r} does not fit time_format {time_format!r}")


def _from_number(number: float, unit: str | None) -> int:
    unit = unit or epoch_unit(number)
    if unit in TICKS_OF_1970:
        return (round(number) - TICKS_OF_1970[unit]) * TICK_NS
    size = EPOCH_UNIT_NS[unit]
    if isinstance(number, int) or size < 1000:
        return round(number * size)
    return round(number * (size // 1000)) * 1000  # a float holds no more than microseconds


def _from_text(text: str, unit: str | None, zone: tzinfo, sent_ns: int) -> int:
    if text.replace(".", "", 1).isdigit():
        return _from_number(float(text) if "." in text else int(text), unit)
    return _from_moment(datetime.fromisoformat(text), zone, sent_ns)


def _from_moment(moment: datetime, zone: tzinfo, sent_ns: int) -> int:
    readings = [moment] if moment.tzinfo else [moment.replace(tzinfo=zone, fold=n) for n in (0, 1)]
    times_ns = [(reading - _EPOCH) // _MICROSECOND * 1000 for reading in readings]
    return min(times_ns, key=lambda time_ns: abs(time_ns - sent_ns))
