"""What the words in a header say about a column."""

import re

from knm.text import name_words

_TIME = (
    "time timestamp datetime date stamp ts t epoch unixtime ticks filetime seconds secs sec day "
    "zeit zeitstempel zeitpunkt uhrzeit datum tijd temps horodatage heure tiempo fecha hora "
    "tempo data ora orario tid dato czas čas"
)
_TIME_IN_OTHER_SCRIPTS = {
    "cp932": "日時 日付 時刻 時間 年月日",
    "gb18030": "时间 日期",
    "cp950": "時間 日期",
    "cp949": "일시 시간 날짜",
    "cp1251": "время дата час",
    "cp1253": "ώρα ημερομηνία",
}
_TIME_WORDS = set(" ".join([_TIME, *_TIME_IN_OTHER_SCRIPTS.values()]).split())
_CALENDAR_WORDS = {
    "year": "year yr yyyy jahr année anno año",
    "month": "month mo mon monat mois mese mes",
    "day": "day dy dd tag jour giorno día",
    "day of year": "doy jday dayofyear julianday",
    "hour": "hour hr hh stunde",
    "minute": "minute min mi minutes",
    "second": "second sec ss seconds sekunde",
    "hhmm": "hhmm hourminute hrmin pst mst cst est",
    "millisecond": "ms msec millitm millisecond milliseconds",
}
_CALENDAR = {word: part for part, words in _CALENDAR_WORDS.items() for word in words.split()}
_WEAK = {
    "t",
    "ts",
    "day",
    "data",
    "sec",
    "secs",
    "seconds",
    "stamp",
    "ticks",
}  # also other things' names
_BESIDE_TIME = "utc gmt local unix posix elapsed rel relative sample log event updated in since and"
_UNIT_WORDS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us µs μs usec micros microseconds",
    "ns": "ns nsec nanos nanoseconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d days",
}
_TIME_UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_UNIT = re.compile(
    r"[\[(].*[\])]|[-–%°/#1]|[µμumkKMGh]?(Wh?|Wp|V|Ah?|VAh?|VA[Rr]h?|[vV]arh?|Hz|Ω|Pa|bar|J|Nm?|g|m|s)"
    r"|°? ?[CFK]|\S{1,4}/\S{1,5}|(?i:volts?|amps?|amperes?|watts?|ohms?|hertz|deg\w* ?[cf]?|celsius"
    r"|kelvin|seconds?|sec|min|h|rpm|p\.?u\.?|rad|percent|units?|v[ad]c|a[ad]c|counter|analog|status"
    r"|avg|smp|max|tot|std|rn|count|text|bool|int\d*|float\d*|double|string|number|[dmy]{2,4}\W.*)"
)
_VARIABLE_NAME = re.compile(
    r"(var|variable|tag|field|metric|param|parameter|signal|quantity|measurement|measure|channel"
    r"|point|datapoint|register|attribute|property)(name|id|key)?|name|entityid|key"
)
_SUMMARY = re.compile(
    r"(?i)(grand )?(totals?|totale|sum|summe|gesamt|somme|mean|average|avg|min|max)\w{0,4}:?"
)
DEVICE_WORD = "inverter|inv|wr|wechselrichter|onduleur|inversor|omvormer|device|pcs|unit"
_ID_WORDS = {"id", "key", "serial", "sn", "no", "nr", "number", "index", "idx", "code", "uid"}
_ID_NAME = re.compile(
    r"(record|recno|row|sample|seq|sequence|n|unnamed|inverter|inv|device|unit|plant|site|station"
    r"|string|channel|address|wr|table)|(numero|número|numéro|serial) .*"
    r"|.*(nummer|(device|plant|site)id)"
)


def words_of(name: str) -> list[str]:
    """A name's words with no digits. The first letter of `tStamp` or `xValue` is a word."""
    words = name_words(re.sub(r"^[a-z](?=[A-Z][a-z])", r"\g<0> ", name))
    return re.findall(r"[^\W\d_]+", " ".join(words))


def names_time(name: str, *, surely: bool = False) -> bool:
    """Whether this is a name for the time itself, as `Time (ms)` is and `Operating time` is not."""
    words = set(words_of(name))
    timely = words & _TIME_WORDS
    if words - timely - set(_BESIDE_TIME.split()) - set(_TIME_UNITS):
        return False
    return bool(timely - _WEAK if surely else timely)


def mentions_time(name: str) -> bool:
    """Whether a name might be the time's, as `sim_time` and `created_at` might."""
    words = words_of(name)
    axis = words in (["x", "value"], ["x", "axis"])
    return axis or words[-1:] in (["at"], ["on"]) or bool(set(words) & (_TIME_WORDS - _WEAK))


def calendar_part(name: str) -> str | None:
    """The part of a date or a clock time that a column of this name holds."""
    return _CALENDAR.get(re.sub(r"[\s_/]", "", name.lower()))


def encoding_of_header(start: bytes) -> str | None:
    """The legacy encoding in which these bytes hold its language's word for the time."""
    for encoding, words in _TIME_IN_OTHER_SCRIPTS.items():
        text = start.decode(encoding, "replace").lower()
        if any(word in text for word in words.split()):
            return encoding
    return None


def time_unit_in(text: str) -> str | None:
    return next((_TIME_UNITS[word] for word in words_of(text) if word in _TIME_UNITS), None)


def is_unit(text: str) -> bool:
    """Whether a header cell gives a unit or a kind of value, and so is no name."""
    return bool(_UNIT.fullmatch(text))


def names_summary(text: str) -> bool:
    """Whether a row that starts so holds totals or other figures about the columns."""
    return bool(_SUMMARY.fullmatch(text))


def names_value(name: str) -> bool:
    """Whether this is the column of values in a table that has one value on each row."""
    return words_of(name)[-1:] in (["value"], ["val"], ["reading"], ["state"], ["wert"])


def names_variable(name: str) -> bool:
    """Whether a column of this name says what was measured, and not on which device."""
    return bool(_VARIABLE_NAME.fullmatch("".join(words_of(name))))


def names_id(name: str) -> bool:
    """Whether whole numbers under this name tell things apart, and so measure nothing."""
    words = words_of(name)
    if not words:
        return name == "#"
    if name in ("Id", "I_d") or (len(words) == 1 and name[-1].isdigit() and words != ["unnamed"]):
        return False  # the direct-axis current; "Inverter 3" in a wide table
    return words[-1] in _ID_WORDS or bool(_ID_NAME.fullmatch(" ".join(words)))
