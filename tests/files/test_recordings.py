"""From files to messages: folders, archives, plants and the merge by time."""

import tracemalloc
import zipfile

import numpy as np
import pytest

from knm.config.bounds import MAX_MESSAGE_BYTES
from knm.config.policy import Policy
from knm.errors import DataError
from knm.messages import Block, EndOfRun
from knm.pipeline.plant import PlantMonitor
from knm_replay.files import ReadOptions
from knm_replay.recordings import open_recordings

START_S = 1_718_000_000
GPVS = "Time,Ipv,Vpv,Vdc,ia,ib,ic,va,vb,vc,Iabc,If,Vabc,Vf"
BY_DEVICE = ReadOptions(stream="device")


def blocks(recording, **options):
    return [each for each in recording.messages("run", **options) if isinstance(each, Block)]


def plant(times_s, devices="abc"):
    """A long table, one device after the other."""
    rows = (f"{time},{name},{row}.5" for name in devices for row, time in enumerate(times_s))
    return ["time,device,P", *rows]


def gpvs(rate_hz, rows=300):
    jitter = np.random.default_rng(0).uniform(0, 0.6, rows)
    return "\n".join([GPVS, *(f"{(n + jitter[n]) / rate_hz}{',1.5' * 13}" for n in range(rows))])


@pytest.mark.parametrize("rate_hz", [100, 10_000])
@pytest.mark.parametrize("packed", [False, True])
def test_gpvs_as_a_folder_or_a_zip(save, tmp_path, rate_hz, packed):
    files = {f"CSV_Files/{run}.csv": gpvs(rate_hz) for run in ("F1L", "F0M", "F0L")}
    files |= {"CSV_Files/README.md": "About", "__MACOSX/CSV_Files/._F0L.csv": "\0\5"}
    with zipfile.ZipFile(tmp_path / "CSV_Files.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.write(save(content, f"unpacked/{name}"), name)
    notes, path = [], tmp_path / ("CSV_Files.zip" if packed else "unpacked")
    recordings = open_recordings([path], Policy.of("gpvs"), note=notes.append)
    assert [(each.plant, each.streams, each.rows) for each in recordings] == [
        (run, (run,), 300) for run in ("F0L", "F0M", "F1L")
    ]
    assert recordings[0].parts[0].stream.period_s == pytest.approx(1 / rate_hz, rel=0.05)
    assert blocks(recordings[0])[0].names == ("Ipv", "Vpv", "Vdc", "Iabc", "If", "Vabc", "Vf")
    assert ["README.md" in note for note in notes] == [True]


def test_files_of_one_name_are_plants_of_their_own(save):
    paths = [save(gpvs(100), f"{site}/log.csv") for site in ("east", "west")]
    assert [each.plant for each in open_recordings(paths, Policy())] == ["east/log", "west/log"]
    (both,) = open_recordings(paths, Policy(), plant="farm")
    assert (both.plant, both.streams) == ("farm", ("east/log", "west/log"))


def test_consecutive_exports_continue_a_stream(save):
    days = [range(START_S + day * 86_400, START_S + (day + 1) * 86_400, 900) for day in (1, 0)]
    paths = [save(plant(times), f"{number}.csv") for number, times in enumerate(days)]
    (recording,) = open_recordings(paths, Policy(), BY_DEVICE, plant="farm")
    own = [block for block in blocks(recording) if block.stream == "b"]
    assert [block.sequence for block in own] == [*range(len(own))]
    assert (np.concatenate([b.times_ns for b in own]) // 10**9).tolist() == [*days[1], *days[0]]


@pytest.mark.parametrize("lateness_s", [120, 1800])
@pytest.mark.parametrize("stray_s", [None, 0, START_S + 2 * 86_400])
def test_no_block_makes_another_streams_rows_late(save, lateness_s, stray_s):
    times_s = [*range(START_S, START_S + 30_000, 60)]
    if stray_s is not None:
        times_s[250] = stray_s
    weather = save(["time,G", *(f"{START_S + 7 + 300 * n},1.5" for n in range(100))], "sun.csv")
    policy = Policy.of(solar={"lateness": lateness_s})
    (recording,) = open_recordings([save(plant(times_s))], policy, BY_DEVICE, context=weather)
    assert recording.monitored_streams == ("a", "b", "c")
    every = np.concatenate([block.times_ns for block in blocks(recording)]) / 1e9
    assert len(every) == 3 * 500 + 100
    monitor = PlantMonitor(recording.plant, "run", Policy())
    events = [event for each in recording.messages("run") for event in monitor.handle(each)]
    assert not [each for each in events if each.type == "status" and "late" in each.counts]
    assert {block.stream for block in blocks(recording) if block.context} == {"sun"}


def test_blocks_are_bounded_and_the_run_ends(save):
    header = ",".join(["time", *(f"v{n}" for n in range(200))])
    path = save([header, *(f"{n / 100}{',1.5' * 200}" for n in range(1500))])
    (recording,) = open_recordings([path], Policy())
    assert max(block.values.nbytes for block in blocks(recording)) < MAX_MESSAGE_BYTES
    assert {len(block.times_ns) for block in blocks(recording, max_span_s=0.1)} <= {*range(1, 11)}
    assert sum(len(block.times_ns) for block in blocks(recording, max_rows=7)) == 1500
    assert list(recording.messages("run"))[-1] == EndOfRun(plant="export", run="run")


def test_memory_does_not_grow_with_the_file(save, monkeypatch):
    monkeypatch.setattr("knm_replay.files.formats.delimited_rows.CHUNK_BYTES", 1 << 16)
    peaks = []
    for rows in (10_000, 40_000):
        header = ",".join(["time", *(f"v{n}" for n in range(50))])
        path = save([header, *(f"{n}{',1.5' * 50}" for n in range(rows))])
        tracemalloc.start()
        (recording,) = open_recordings([path], Policy())
        sent = sum(len(m.times_ns) for m in recording.messages("run") if isinstance(m, Block))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert sent == rows
    assert peaks[1] - peaks[0] < 30_000 * 50 * 8 / 4


def test_variables_are_matched_but_for_case_spacing_and_unit(save):
    path = save(["time,AC Power (kW),Temp （°C）,label", *(f"{n},1.5,2.5,0" for n in range(5))])
    (recording,) = open_recordings([path], Policy.of(variables=["temp", "ac_power"]))
    (block,) = blocks(recording)
    assert (block.names, block.values[0].tolist()) == (("temp", "ac_power"), [2.5, 1.5])
    with pytest.raises(DataError, match=r"'lable' \(--exclude\); did you mean label"):
        open_recordings([path], Policy.of(exclude=["lable"]))


def test_a_solar_plant_s_weather_is_passed_on_beside_the_named_variables(save):
    rows = [f"{START_S + 60 * n},1.5,2.5,3.5" for n in range(5)]
    paths = [
        save(["time,AC_POWER,Vdc,Irradiance", *rows], "inverter.csv"),
        save(["time,Irradiance,Module temperature,Wind", *rows], "station.csv"),
    ]
    policy = Policy.of("pv-scada", variables=["AC_POWER"], exclude=["Wind"])
    (recording,) = open_recordings(paths, policy, plant="farm")
    assert {(block.stream, block.context, block.names) for block in blocks(recording)} == {
        ("station", True, ("Irradiance", "Module temperature")),
        ("inverter", False, ("AC_POWER", "Irradiance")),
    }


def test_devices_in_one_table_need_the_stream_flag(save):
    path = save(plant(range(START_S, START_S + 6000, 60)))
    with pytest.raises(DataError, match="several devices; give --stream device"):
        open_recordings([path], Policy())


def test_weather_with_no_dates_cannot_be_matched(save):
    path = save(plant(range(START_S, START_S + 600, 60)))
    with pytest.raises(DataError, match="only one of them has dates"):
        open_recordings([path], Policy(), BY_DEVICE, context=save("G\n1.5\n2.5\n", "sun.csv"))
