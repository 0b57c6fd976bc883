"""Small files that unpack to more than the stated limits."""

import gzip
import io
import zipfile

import openpyxl
import pytest

from knm.errors import DataError
from knm_replay.files import read_streams


def workbook(rows=b"", texts_mb=0):
    """A sound workbook, with more rows or texts."""
    book, plain, packed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in [("time", "P"), (1, 1.5), (2, 2.5)]:
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            data = old.read(name).replace(b"</sheetData>", rows + b"</sheetData>")
            if "sharedStrings" not in name or not texts_mb:
                new.writestr(name, data)
        if texts_mb:
            new.writestr("xl/sharedStrings.xml", b"<sst>%s</sst>" % (b" " * (texts_mb << 20)))
    return packed.getvalue()


def row(number):
    return b'<row r="%d"><c><v>3</v></c><c><v>3.5</v></c></row>' % number


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: workbook(row(2_000_000_000)), "a row past Excel's last, 1,048,576"),
        (lambda: workbook(b"<row>" + b"<c/>" * 3_000_000 + b"</row>"), "more than 16,384 cells"),
        (lambda: workbook(texts_mb=65), "its texts would take 65 MB, and the limit is 64 MB"),
    ],
)
def test_a_workbook_past_a_limit(save, build, cause):
    with pytest.raises(DataError, match=cause):
        read_streams(save(build(), "export.xlsx"))


def test_a_workbook_may_use_its_last_row(read):
    assert read(workbook(row(1_048_576)), "export.xlsx").column("P").tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize("blank", [b"\n", b",\r\n"])
@pytest.mark.parametrize(
    "rows", [(b"time,P\n1,1.5\n", b"2,2.5\n"), (b'{"time":1,"P":1.5}\n' * 2, b'{"time":2,"P":2.5}')]
)
def test_blank_lines(read, monkeypatch, blank, rows):
    monkeypatch.setattr("knm_replay.files.formats.text.MAX_BLANK_BYTES", 1 << 20)
    blank = b"\n" if rows[0].startswith(b"{") else blank
    assert read(gzip.compress((blank * 100_000).join(rows))).column("P")[-1] == 2.5
    with pytest.raises(DataError, match="more than 1 MB of blank lines"):
        read(gzip.compress((blank * 3_000_000).join(rows)))
