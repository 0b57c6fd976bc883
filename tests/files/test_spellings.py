"""One table, saved in many ways. Each must give the same times and values."""

import bz2
import gzip
import json
import lzma
import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

TIMES = [datetime(2024, 6, 12, 22, tzinfo=UTC) + timedelta(minutes=15 * n) for n in range(120)]
TIMES_NS = [int(time.timestamp()) * 10**9 for time in TIMES]
VALUES = [(round(1500 + 1400 * math.sin(n / 9), 1), 230 + n % 9 / 4) for n in range(120)]
ISO = "%Y-%m-%d %H:%M:%S"


def table(header="time,P,U", time=ISO, number=str, separator=",", end="\n"):
    spell = time if callable(time) else lambda moment: moment.strftime(time)
    rows = [
        separator.join([spell(moment), *map(number, values)])
        for moment, values in zip(TIMES, VALUES, strict=True)
    ]
    return end.join([*([header.replace(",", separator)] if header else []), *rows, ""])


def with_line(text, at, line):
    lines = text.split("\n")
    return "\n".join([*lines[:at], line, *lines[at:]])


def check(stream, names=("P", "U")):
    assert stream.variables == names
    assert stream.read()[0].tolist() == TIMES_NS
    assert np.column_stack([stream.column(name) for name in names]).tolist() == [*map(list, VALUES)]


def german(number):
    return f"{number:,.2f}".translate(str.maketrans(",.", ".,"))


def serial(moment):
    return f"{moment.timestamp() / 86_400 + 25_569:.6f}"


def half_day(morning, afternoon, form):
    return lambda t: t.strftime(form.replace("%p", afternoon if t.hour > 11 else morning))


def period(first, second):
    return lambda t: t.strftime(first) + (t + timedelta(minutes=15)).strftime(second)


CLEAN = table()
SAVED = {
    "clean": CLEAN,
    **{f"separated by {mark!r}": table(separator=mark) for mark in (";", "\t", "|", ", ", "   ")},
    "single spaces": table(time="%Y-%m-%dT%H:%M", separator=" "),
    "CRLF": table(end="\r\n"),
    "CR": table(end="\r"),
    "no last line end": CLEAN.rstrip(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode()),
    **{f"bzip2 -{level}": bz2.compress(CLEAN.encode(), level) for level in range(1, 10)},
    "xz": lzma.compress(CLEAN.encode()),
    "padded by a power cut": CLEAN + "\0" * 40,
    "decimal commas": table(number=lambda n: str(n).replace(".", ","), separator=";"),
    "quoted decimal commas": table(number=lambda n: f'"{german(n)}"'),
    "thousands points": table(number=german, separator=";"),
    "thousands commas": table(number=lambda n: f'"{n:,.2f}"'),
    "thousands spaces": table(number=lambda n: german(n).replace(".", "\xa0"), separator=";"),
    "apostrophes": table(number=lambda n: f"{n:,.2f}".replace(",", "'"), separator=";"),
    "exponents": table(number=lambda n: f"{n:+.6E}"),
    "single quotes": table(time=f"'{ISO}'", number=lambda n: f"'{n}'"),
    "formulas": table(time=f'="{ISO}"', number=lambda n: f'="{n}"'),
    "units in cells": table(number=lambda n: f"{n} W"),
    "sep line": "sep=;\n" + table(separator=";"),
    "each line one cell": "".join(f'"{line}"\n' for line in table(separator=";").splitlines()),
    "title": "Plant report\nExported,2024-06-15\nRated power,5000\n\n" + CLEAN,
    "a table above": "latitude,longitude,height\n52.5,13.4,38\n\n" + CLEAN,
    "commented header": "# made by a logger\n# " + CLEAN,
    "units row": with_line(CLEAN, 1, ",W,V"),
    "units row after a blank": with_line(CLEAN, 1, "\n,W,V"),
    "figures below the header": with_line(CLEAN, 1, "Min,100,230\nMax,2900,232"),
    "group row": ",Inverter,Inverter\n" + CLEAN,
    "empty rows": with_line(with_line(CLEAN, 50, ""), 90, ",,"),
    "header repeated": with_line(CLEAN, 70, "time,P,U"),
    "total and legend": CLEAN + "Total,180000,27720\n\nP: power (W)\n",
    "trailing separators": table(end=",\n"),
    "newest first": "\n".join(["time,P,U", *CLEAN.splitlines()[:0:-1]]),
    "halves swapped": "\n".join(["time,P,U", *np.roll(CLEAN.splitlines()[1:], 50)]),
    "sorted by power": "\n".join(
        ["time,P,U", *sorted(CLEAN.splitlines()[1:], key=lambda line: line.split(",")[1])]
    ),
    "text with a line break": table("time,P,U,note", end=',"a,\nb"\n').replace(',"a,\nb"', "", 1),
    "row numbers": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
}
TIME_COLUMNS = [
    *[
        ("when", form)
        for form in (
            "%Y-%m-%dT%H:%M:%S.000Z",
            "%d/%m/%Y %H:%M",
            "%m/%d/%y %I:%M:%S %p",
            "%d.%m.%y %H:%M",
            "%d-%b-%y %I.%M.%S.000000 %p",
            '"%a, %d %b %Y %H:%M:%S GMT"',
            "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)",
            "%Y%m%d:%H%M",
            "%Y年%m月%d日 %H時%M分",
            half_day("오전", "오후", "%Y. %m. %d. %p %I:%M:%S"),
            half_day("a. m.", "p. m.", "%d/%m/%Y %I:%M %p"),
            period("%d.%m.%Y %H:%M", " - %d.%m.%Y %H:%M"),
            period("%Y-%m-%dT%H:%M:%S", "/%Y-%m-%dT%H:%M:%S"),
            lambda t: (t + timedelta(hours=5.5)).strftime(f"{ISO}+05:30"),
            lambda t: t.strftime(ISO).removesuffix(" 00:00:00"),
        )
    ],
    *[("ts", lambda t, n=n: str(int(t.timestamp()) * 1000**n)) for n in range(4)],
    ("created_at", lambda t: str(int(t.timestamp()))),
    ("MESS_DATUM", "%Y%m%d%H%M"),
    ("Date", serial),
    ("Orario di rilevazione", serial),
    ("Date,Time", "%d/%m/%Y,%H:%M"),
    ("Datum,Zeitraum", period("%d.%m.%Y,%H:%M", "-%H:%M")),
    ("date,time", "%Y%m%d,%H%M%S"),
    ("date,time", "%Y-%m-%d,%H%M"),
    ("Date,Time", "%Y-%m-%d 00:00:00,1899-12-30 %H:%M:%S"),
    ("Date,Time", lambda t: serial(t).replace(".", ",0.")),
    ("Date,Time", lambda t: f"{serial(t)[:5]},{t:%H:%M}"),
    ("Date,Hour,Minute", "%Y-%m-%d,%H,%M"),
    ("YEAR,MO,DY,HR,MIN", "%Y,%m,%d,%H,%M"),
    ("Year,DOY,hhmm", "%Y,%j,%H%M"),
]


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it(read, way):
    check(read(SAVED[way]))


@pytest.mark.parametrize("way", SAVED)
def test_a_file_of_many_chunks(read, small_chunks, way):
    check(read(SAVED[way]))


@pytest.mark.parametrize(("header", "form"), TIME_COLUMNS)
def test_times_as_they_are_written(read, small_chunks, header, form):
    check(read(table(f"{header},P,U", form)))


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Zeit,Größe,Temp °C", "cp1252"),
        ("Время,Мощность,Ток", "cp1251"),
        ("时间,功率,电压", "gbk"),
        ("日時,発電量,電圧", "shift_jis"),
        ("일시,발전량,전압", "euc_kr"),
    ],
)
def test_legacy_encodings(read, header, encoding):
    check(read(table(header).encode(encoding)), tuple(header.split(",")[1:]))


def test_an_encoding_that_nothing_shows_is_noted_and_can_be_given(read):
    content = table("time,Мощность,Ток").encode("koi8-r")
    assert "--encoding" in read(content).summary.notes[0]
    check(read(content, encoding="koi8-r"), ("Мощность", "Ток"))


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("", ("x2", "x3")),
        ("time,P,P", ("P", "P (2)")),
        ("time,1001,1002", ("1001", "1002")),
        (",East,West\ntime,P,P", ("East P", "West P")),
        ("time,Charger,Charger\n,Power,Voltage\n,W,V", ("Charger Power", "Charger Voltage")),
        ("time, P\xa0,\x1b[32mU\x1b[0m", ("P", "U")),
    ],
)
def test_names(read, header, names):
    check(read(table(header)), names)


ROWS = [
    {"time": time.strftime(ISO), "P": power, "U": voltage}
    for time, (power, voltage) in zip(TIMES, VALUES, strict=True)
]
LINES = "".join(json.dumps(row) + "\n" for row in ROWS)
NESTED = [{"tags": {"site": "a"}, "fields": row} for row in ROWS]
COLUMNS = {name: [row[name] for row in ROWS] for name in ROWS[0]}
JSON = {
    "lines": LINES,
    "lines in a fence": f"```json\n{LINES}```\n",
    "nested lines": "\n".join(map(json.dumps, NESTED)),
    "list": json.dumps(ROWS, indent=2),
    "list with a remark and a last comma": f"// export\n{json.dumps(ROWS)[:-1]},]",
    "list in an answer": json.dumps({"status": "ok", "result": {"rows": ROWS}}),
    "columns": json.dumps({"hourly": COLUMNS}),
    "names apart": json.dumps({"columns": [*COLUMNS], "values": [[*r.values()] for r in ROWS]}),
    "keyed by time": json.dumps({row["time"]: {"P": row["P"], "U": row["U"]} for row in ROWS}),
    "keyed by column": json.dumps({name: {r["time"]: r[name] for r in ROWS} for name in "PU"}),
}


@pytest.mark.parametrize("way", JSON)
def test_json(read, way):
    check(read(JSON[way], "export.json"))


@pytest.mark.parametrize("as_text", [False, True])
def test_a_workbook_with_a_cover_sheet_and_a_title(read, tmp_path, as_text):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Rated power", 5000])
    sheet = book.create_sheet("Data")
    for row in (["Plant report"], [], ["time", "P", "U"]):
        sheet.append(row)
    for time, values in zip(TIMES, VALUES, strict=True):
        texts = [time.strftime("%d.%m.%Y %H:%M"), *map(german, values)]
        sheet.append(texts if as_text else [time.replace(tzinfo=None), *values])
    book.save(tmp_path / "book")
    check(read((tmp_path / "book").read_bytes(), "export.xlsx"))


@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata", None])
def test_parquet(read, zone):
    import pandas as pd

    index = pd.DatetimeIndex(TIMES).tz_convert(zone)
    check(read(pd.DataFrame(VALUES, index, ["P", "U"]).to_parquet(), "export.parquet"))


@pytest.mark.parametrize("in_a_struct", [False, True])
def test_matlab(read, tmp_path, in_a_struct):
    from scipy.io import savemat

    days = [time.timestamp() / 86_400 + 719_529 for time in TIMES]
    arrays = {"time": days, "P": COLUMNS["P"], "U": COLUMNS["U"], "gain": 2.0}
    savemat(tmp_path / "saved.mat", {"run": arrays} if in_a_struct else arrays)
    check(read((tmp_path / "saved.mat").read_bytes(), "export.mat"))


@pytest.mark.parametrize(
    ("header", "options"), [("_time,_field,_value", {}), ("time,what,amount", {"pivot": "what"})]
)
@pytest.mark.parametrize("grouped", [False, True])
def test_one_value_on_each_row(read, header, options, grouped):
    rows = [(name, f"{row['time']},{name},{row[name]}") for row in ROWS for name in "PU"]
    check(read([header, *(line for _, line in (sorted(rows) if grouped else rows))], **options))
