"""Finds the fields of a written date or clock time.

A cell's shape is its text with every digit made 0. A column has few shapes, so each is parsed
once here, and the digits of all its cells are then read together.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache

Span = tuple[int, int]

TO_SHAPE = bytes.maketrans(b"123456789", b"000000000")

# English, German, French, Spanish, Italian, Portuguese and Dutch, by their first letters.
_MONTHS = (
    "jan jän ene gen",
    "feb fév fev",
    "mar mär mrz maa mrt",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aoû aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc dic",
)
_FILLER = re.compile(
    r"t|st|nd|rd|th|de|at|um|uhr|h|[年月日년월일]|(mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|s[ao]"
)
# CST and IST each name several zones, so such times count as local.
_ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "west", "bst"), 1),
    **dict.fromkeys(("cest", "mesz", "eet", "sast"), 2),
    "eest": 3,
    "jst": 9,
    "kst": 9,
    "aest": 10,
    "aedt": 11,
    "edt": -4,
    "est": -5,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
}
_AFTER_CLOCK = (
    r"\s*(?P<half>[ap]\.?\s?m\b\.?)?\s*(?P<zone>(?:z|utc|gmt|m[e]s?z|[a-z]{2,3}t)(?![a-z]))?"
    r"\s*(?:(?P<sign>[-+])(?P<offset_hour>00?)(?::?(?P<offset_minute>00))?(?!0))?"
    r"(?:\[[\w/+-]+\]|\s[a-z]{3,4}$)?"
)
_COLONS = r"(?<!0)(?P<hour>0{1,3}):(?P<minute>00?)(?::(?P<second>00?)(?:[.,:](?P<fraction>0+))?)?"
_CLOCKS = [
    re.compile(clock + _AFTER_CLOCK, re.IGNORECASE)
    for clock in (
        r"^(?P<minute>00):(?P<second>00)[.,](?P<fraction>0+)$",
        rf"^(?P<days>0{{1,5}})(?: days?,? |\.(?=00:00:00)){_COLONS}",
        _COLONS,
        r"(?<=^0{8})[T :_-]?(?P<hour>00)(?:(?P<minute>00)(?:(?P<second>00)\.?(?P<fraction>0+)?)?)?",
        r"(?<=.{7}0[ T_])(?P<hour>00?)[.h-](?P<minute>00)"
        r"(?:[.-](?P<second>00)(?:\.(?P<fraction>0+))?)?",
        r"(?P<hour>00?)[時时点시] ?(?:(?P<minute>00?)[分분] ?(?:(?P<second>00?)[秒초])?)?",
        r"(?<=.{6} )(?P<hour>00?)(?=\s*[ap]m$)",
    )
]
_HALF_DAY_BEFORE = {"上午": "a", "午前": "a", "오전": "a", "下午": "p", "午後": "p", "오후": "p"}
# A period stands for its start: "10:00 - 10:15", or two ISO times with a slash between.
_PERIOD = re.compile(r"(.*:00\S*(?: ?[AP]M)?)(?: (?:-|–|to|bis) | ?~ ?|/|(?<=^00:00)-)0.*:00.*")
_REMARK = re.compile(r" (\([^()]*\)|[A-Z][a-z]+/[A-Za-z_/]+)$")
_CLOCK_FIELDS = ("days", "hour", "minute", "second", "fraction", "offset_hour", "offset_minute")


@dataclass
class Shape:
    """Where each field's digits lie, in bytes. Fields a, b and c are a date in no known order."""

    spans: dict[str, Span] = field(default_factory=dict)
    month: int | None = None  # when it is spelled out
    half_day: str = ""  # "a" or "p"
    zone_hours: int | None = None
    offset_sign: int = 0
    date_mark: str = ""

    @property
    def has_date(self) -> bool:
        return "year" in self.spans or "a" in self.spans

    @property
    def has_clock(self) -> bool:
        return "hour" in self.spans or "minute" in self.spans

    @property
    def has_zone(self) -> bool:
        return self.zone_hours is not None or bool(self.offset_sign)


def shape_of(text: str) -> Shape | None:
    return parse_shape(text.encode(errors="replace").translate(TO_SHAPE).decode())


@lru_cache(maxsize=4096)
def parse_shape(text: str) -> Shape | None:
    if not 4 <= len(text) <= 100:
        return None
    text = _REMARK.sub("", text)
    if period := _PERIOD.fullmatch(text):
        text = period[1]
    shape, rest = Shape(), text
    clock = next(filter(None, (pattern.search(text) for pattern in _CLOCKS)), None)
    if clock:
        found = clock.groupdict()
        shape.spans = {name: clock.span(name) for name in _CLOCK_FIELDS if found.get(name)}
        shape.half_day = (found["half"] or "")[:1].lower()
        shape.zone_hours = _ZONE_HOURS.get((found["zone"] or "").lower())
        if found["sign"]:
            shape.offset_sign, shape.zone_hours = int(f"{found['sign']}1"), None
        rest = text[: clock.start()].ljust(clock.end()) + text[clock.end() :]
        for word, half_day in _HALF_DAY_BEFORE.items():
            if word in rest:
                shape.half_day, rest = half_day, rest.replace(word, "  ")
    if not (clock and not rest.strip(" ='\"")) and not _find_date(shape, rest):
        return None
    shape.spans = {
        name: (len(text[:start].encode()), len(text[:stop].encode()))
        for name, (start, stop) in shape.spans.items()
    }
    return shape


def _find_date(shape: Shape, text: str) -> bool:
    if re.search(r"[^\w\s,./='\"\[\]-]", text):
        return False
    for word in re.findall(r"[^\W\d_]+", text.lower()):
        months = (n for n, starts in enumerate(_MONTHS, 1) if word.startswith((*starts.split(),)))
        if not _FILLER.fullmatch(word):
            shape.month = next(months, None)
            if shape.month is None:
                return False
    runs = [run.span() for run in re.finditer("0+", text)]
    sizes = tuple(stop - start for start, stop in runs)
    marks = [text[runs[at][1] : runs[at + 1][0]].strip() for at in range(len(runs) - 1)]
    names: tuple[str, ...]
    if shape.month:
        if len(sizes) != 2 or not set(sizes) <= {1, 2, 4} or min(sizes) == 4:
            return False
        names = ("year", "day") if sizes[0] == 4 else ("day", "year")
    elif sizes == (8,) and text.strip(" T") == "0" * 8:
        start = runs[0][0]
        runs = [(start, start + 4), (start + 4, start + 6), (start + 6, start + 8)]
        names = ("year", "month", "day")
    elif sizes == (4, 2) and marks[0] in ("-", "/"):
        names = ("year", "month")
    elif (
        len(sizes) != 3
        or sizes[1] > 2
        or "," in marks
        or (marks[0] != marks[1] and "".join(marks).isascii())
    ):
        return False
    elif sizes[0] == 4 and sizes[2] <= 2:
        names = ("year", "month", "day")
    elif sizes[0] <= 2 and sizes[2] in (2, 4) and marks[0]:
        names, shape.date_mark = ("a", "b", "c"), marks[0]
    else:
        return False
    shape.spans.update(zip(names, runs, strict=True))
    return True
