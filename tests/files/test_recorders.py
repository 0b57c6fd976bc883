"""COMTRADE records, .NET's ticks and SunSpec's registers."""

import gzip
import struct
import zipfile

import numpy as np
import pytest

from knm.errors import DataError
from knm_replay.files import read_streams

NOON_NS = 1_718_280_000 * 10**9  # 2024-06-13 12:00 UTC
RAW = [10, -20, None, 40]


def config(kind="ASCII", year=",1999", date="13/06/2024", rates="1\n1000,4", tail="1\n"):
    return (
        f"South,relay{year}\n2,1A,1D\n1,IA,,,A,0.5,1,0,-32767,32767,1,1,P\n1,Trip,,,0\n50\n"
        f"{rates}\n{date},12:00:00.000000\n{date},12:00:00.002000\n{kind}\n{tail}"
    ).replace("\n", "\r\n")


def samples(kind="ASCII", missing="99999"):
    if kind == "ASCII":
        cells = [missing if each is None else each for each in RAW]
        return "".join(f"{n + 1},{1000 * n},{x},{n % 2}\r\n" for n, x in enumerate(cells)).encode()
    form, code = {"BINARY": ("h", -(2**15)), "BINARY32": ("i", -(2**31)), "FLOAT32": ("f", np.nan)}[
        kind
    ]
    return b"".join(
        struct.pack(f"<II{form}H", n + 1, 1000 * n, code if x is None else x, n % 2)
        for n, x in enumerate(RAW)
    )


def check(streams, start_ns=NOON_NS):
    (stream,) = streams
    assert (stream.name, stream.variables) == ("fault", ("IA",))
    assert (stream.read()[0] - start_ns).tolist() == [0, 10**6, 2 * 10**6, 3 * 10**6]
    np.testing.assert_equal(stream.column("IA"), [6, -9, np.nan, 21])
    assert stream.column("Trip").tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize("kind", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
def test_a_record_is_read_once_through_either_file_its_folder_or_one_file(save, kind):
    paths = [save(config(kind), "r/fault.CFG"), save(samples(kind), "r/fault.DAT")]
    for given in (*paths, paths, paths[0].parent):
        check(read_streams(given))
    sections = f"--- file type: CFG ---\r\n{config(kind)}--- file type: DAT {kind}: 9 ---\r\n"
    check(read_streams(save(sections.encode() + samples(kind), "fault.cff")))


def test_a_record_in_an_archive_or_compressed(save, tmp_path):
    with zipfile.ZipFile(tmp_path / "records.zip", "w") as archive:
        archive.writestr("june/fault.cfg", config())
        archive.writestr("june/fault.DAT", samples())
    check(read_streams(tmp_path / "records.zip"))
    save(gzip.compress(samples()), "fault.dat.gz")
    check(read_streams(save(config(), "fault.cfg")))


@pytest.mark.parametrize(
    ("text", "missing", "hours"),
    [
        (config(year="", date="06/13/24", tail=""), "", 0),
        (config(rates="0\n0,4"), "  99999", 0),
        (config(year=",2013", tail="1\n-5h30,x\nB,3\n"), "", 5.5),
    ],
    ids=["1991", "no rate", "2013"],
)
def test_revisions(save, text, missing, hours):
    save(samples(missing=missing), "fault.dat")
    check(read_streams(save(text, "fault.cfg")), NOON_NS + int(hours * 3600) * 10**9)


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_a_record_that_is_cut_short_is_not_filled_with_zeros(save, kind):
    save(samples(kind)[:-6], "fault.dat")
    notes = []
    (stream,) = read_streams(save(config(kind), "fault.cfg"), note=notes.append)
    assert stream.rows == 3 and "only 3 of its 4 samples" in notes[0]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"fault.dat": samples()}, "fault.cfg, with their names and scales, is missing"),
        ({"fault.dat": samples("BINARY")}, "fault.cfg, with their names and scales, is missing"),
        ({"fault.cfg": config()}, "fault.dat is missing"),
        ({"fault.cfg": config("XML"), "fault.dat": samples()}, "not a readable COMTRADE"),
        ({"fault.cfg": config(rates="1\n1000,2"), "fault.dat": samples()}, "announces 2 samples"),
        (
            {"fault.cfg": config(rates="1\n1,9999999999"), "fault.dat": samples()},
            "may have 20,000,",
        ),
    ],
)
def test_a_record_that_cannot_be_read_is_refused(save, files, cause):
    with pytest.raises(DataError, match=cause):
        read_streams([save(content, name) for name, content in files.items()])


@pytest.mark.parametrize("zero", [621_355_968_000_000_000, 116_444_736_000_000_000])
@pytest.mark.parametrize("name", ["Timestamp", "Ticks"])
def test_ticks(read, small_chunks, zero, name):
    ticks = [zero + NOON_NS // 100 + 10_000_001 * n for n in range(99)]
    stream = read([f"{name},P", *(f"{each},1.5" for each in ticks)])
    assert stream.read()[0].tolist() == [NOON_NS + 1_000_000_100 * n for n in range(99)]


def test_sunspec_factors_are_applied_to_raw_registers_only(read):
    stream = read(["time,W,W_SF,TmpCab,Tmp_SF", "1,9990,-1,4100,-2", "2,1001,0,-32768,-2"])
    assert stream.variables == ("W", "TmpCab")
    np.testing.assert_equal(
        [stream.column("W"), stream.column("TmpCab")], [[999, 1001], [41, np.nan]]
    )
    assert read(["time,W,W_SF", "1,999.5,-1", "2,1001,-1"]).column("W").tolist() == [999.5, 1001]
