"""A new format needs its own code and one line in the registry."""

import gzip

import pytest

from knm.errors import DataError
from knm_replay.files import formats, read_streams
from knm_replay.files.formats import Format, Grid
from knm_replay.files.parsing.cells import in_batches

LOG = b"#PAIRS\ntime=2024-06-01T12:00 power=4,5\ntime=2024-06-01T12:05 power=4,25\n"


def read_pairs(file):
    def records():
        with file.open() as lines:
            next(lines)
            for line in lines:
                yield dict(pair.split("=") for pair in line.decode().split())

    if not (names := list(next(records(), {}))):
        raise DataError("it has no pairs")
    return Grid(names, lambda: in_batches(([r[n] for n in names] for r in records()), len(names)))


@pytest.fixture
def pairs(monkeypatch):
    toy = Format(lambda file: file.head.startswith(b"#PAIRS"), read_pairs, (".pairs",))
    monkeypatch.setattr(formats, "FORMATS", [toy, *formats.FORMATS])


def test_a_new_format_gets_dates_numbers_compression_and_folders(pairs, save):
    save("time,power\n2024-06-01 12:00,1\n" + "2024-06-01 12:05,2\n", "shed.csv")
    roof, shed = read_streams(save(gzip.compress(LOG), "roof.pairs.gz").parent)
    assert (roof.name, shed.name) == ("roof", "shed")
    assert roof.column("power").tolist() == [4.5, 4.25]
    assert (roof.start_ns, roof.period_s) == (1_717_243_200 * 10**9, 300)


def test_a_new_formats_refusal_names_the_file(pairs, save):
    with pytest.raises(DataError, match=r"roof\.pairs: it has no pairs"):
        read_streams(save("#PAIRS\n", "roof.pairs"))


def test_a_folder_passes_over_a_suffix_that_no_format_has(save):
    with pytest.raises(DataError, match="its extension is not that of a data file"):
        read_streams(save(LOG, "roof.pairs").parent)


def test_text_that_begins_like_bzip2_is_text(read):
    assert read(["BZh1,BZh9", "1.5,2.5", "3.5,4.5"]).names == ("BZh1", "BZh9")
