import os
import pty
import signal
import socket
import subprocess
import sys
import time
import zipfile
from contextlib import ExitStack, suppress

import pytest

from knm_replay import resuming
from knm_schemas.kafka.topics import ensure_topics
from support.names import unique_name
from support.processes import KnmProcess
from support.waiting import wait_until
from support.wire import blocks_in, knm, produce, records_in, refusal, write_recording


def comparable(events):
    """Sorting is stable, so each plant's events keep their order."""
    own = ("run", "id", "open_alarms")
    plain = [{name: value for name, value in each.items() if name not in own} for each in events]
    return sorted(plain, key=lambda each: each["plant"])


def monitored(fleet, run, plants=1):
    def finished():
        statuses = knm("status", *fleet.flags, "--run", run, "--json").events
        return [each["state"] for each in statuses] == ["finished"] * plants

    wait_until(finished, f"the end of run {run}", 120)
    return knm("tail", *fleet.flags, "--run", run, "--no-follow", "--json").events


def replayed(fleet, *arguments):
    (summary,) = knm("replay", *arguments, *fleet.flags, "--speed", "max", "--json").events
    return monitored(fleet, summary["run"], len(summary["plants"]))


def detected(fleet, *arguments):
    return knm("detect", *arguments, *fleet.flags, "--json").events


def raised(events):
    return [each for each in events if each["type"] == "alarm" and each["state"] == "raised"]


def test_a_zip_of_real_recordings_gives_the_events_of_detect(fleet, knm_data, tmp_path):
    with zipfile.ZipFile(tmp_path / "gpvs.zip", "w") as archive:
        for name in ("F0L.csv", "F2L.csv", "F5L.csv"):
            archive.write(knm_data / "gpvs" / name, f"CSV_Files/{name}")
    arguments = (tmp_path / "gpvs.zip", "--preset", "gpvs", "--baseline", "5s")
    events = replayed(fleet, *arguments)
    assert comparable(events) == comparable(detected(fleet, *arguments))
    assert any(each["plant"] == "F2L" and 8.89 <= each["time"] <= 9.39 for each in raised(events))


def test_a_baseline_travels_with_the_replay(fleet, tmp_path):
    healthy = write_recording(tmp_path / "healthy.csv", seed=1)
    arguments = (write_recording(tmp_path / "sick.csv", 250, onset=0), "--baseline-from", healthy)
    events = replayed(fleet, *arguments)
    assert raised(events)
    assert comparable(events) == comparable(detected(fleet, *arguments))


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_replay_that_is_killed_resumes_where_it_stopped(fleet, tmp_path, stop):
    files = [write_recording(tmp_path / f"{n}.csv", 1500, 1000, 10, seed=n) for n in range(3)]
    run = unique_name()

    def stored():
        return [each for each in blocks_in(fleet.settings) if each.run == run]

    with KnmProcess("replay", *files, *fleet.flags, "--run", run, "--speed", "3") as replay:
        wait_until(lambda: len(stored()) > 30, lambda: f"blocks from {replay}", 120)
        replay.signal(stop)
        replay.wait()
    if stop == signal.SIGINT:
        assert (replay.returncode, f"--run {run}" in replay.stderr) == (130, True)
    (summary,) = knm("replay", *files, *fleet.flags, "--run", run, "--speed=max", "--json").events
    assert 0 < summary["rows_skipped"] == 4500 - summary["rows"] < 4500
    assert comparable(monitored(fleet, run, 3)) == comparable(detected(fleet, *files))


def test_a_run_whose_end_is_not_found_is_sent_again_to_no_effect(fleet, tmp_path, monkeypatch):
    monkeypatch.setattr(resuming, "_SEARCHED_BYTES", 0)
    path, run = write_recording(tmp_path / "a.csv", 900, 600, 10), unique_name()
    with KnmProcess("replay", path, *fleet.flags, "--run", run, "--speed", "3") as replay:
        wait_until(lambda: any(each.run == run for each in blocks_in(fleet.settings)), "a block")
        assert replay.running
    (summary,) = knm("replay", path, *fleet.flags, "--run", run, "--speed=max", "--json").events
    assert summary["rows"] == 900
    assert comparable(monitored(fleet, run)) == comparable(detected(fleet, path))


def test_a_run_is_found_behind_other_records_and_takes_no_other_data(idle, tmp_path):
    path = write_recording(tmp_path / "a.csv")
    command = ("replay", path, *idle.flags, "--run", "monday", "--speed", "max")
    knm(*command)
    produce(idle.settings, idle.settings.topic("samples"), [{"key": b"a", "value": b"junk"}] * 500)
    assert "Published 0 rows, after 600 that Kafka had already" in knm(*command).stderr
    for changes in ({"seed": 1}, {"rows": 100}):
        write_recording(path, **changes)
        ran = knm(*command, check=False)
        assert (ran.code, "already holds other rows of plant 'a'" in ran.stderr) == (1, True)


@pytest.mark.parametrize(("speed", "rate_hz"), [("1", 100), ("10", 10)])
def test_no_row_is_sent_before_its_time(idle, tmp_path, speed, rate_hz):
    path = write_recording(tmp_path / "a.csv", 150, rate_hz=rate_hz)
    started = time.time()
    knm("replay", path, *idle.flags, "--speed", speed)
    records = records_in(idle.settings, idle.settings.topic("samples"))
    blocks = blocks_in(idle.settings)
    assert len(blocks) > 10
    for record, block in zip(records, blocks, strict=False):
        due = started + block.times_ns[-1] / 1e9 / float(speed)
        assert record.timestamp()[1] / 1000 >= due - 0.001


def test_twenty_simulated_plants_lose_no_row(fleet):
    flags = ("--plants", "20", "--duration", "1s", "--speed", "max", "--json")
    ran = knm("simulate", *fleet.flags, *flags)
    (summary,) = ran.events
    last = [each for each in monitored(fleet, summary["run"], 20) if each["state"] == "finished"]
    assert [(each["row"], each["replayed"]) for each in last] == [(9_999, True)] * 20
    assert (summary["rows"], "20 simulated plants" in ran.stderr) == (200_000, True)


def test_a_terminal_gets_a_progress_bar(idle, tmp_path):
    reading, writing = pty.openpty()
    path, shown = write_recording(tmp_path / "a.csv"), b""
    command = [sys.executable, "-m", "knm_cli", "replay", path, *idle.flags, "--speed", "max"]
    with subprocess.Popen(command, stderr=writing, env={"TERM": "xterm"}) as replay:
        os.close(writing)
        with open(reading, "rb", 0) as terminal, suppress(OSError):  # which ends a terminal
            while chunk := terminal.read(4096):
                shown += chunk
    assert (replay.returncode, b"100%" in shown) == (0, True), shown


def test_a_broker_that_is_down_or_mute_gives_one_line(tmp_path):
    path = write_recording(tmp_path / "a.csv")
    with (
        socket.socket() as down,
        socket.create_server(("127.0.0.1", 0)) as mute,
        ExitStack() as stack,
    ):
        down.bind(("127.0.0.1", 0))
        commands = [("replay", path), ("simulate",), ("tail",), ("status",)]
        cases = [(each, down, "connection refused") for each in commands]
        cases.append((("control", "mute", "roof"), mute, "no answer"))
        started = [
            stack.enter_context(
                KnmProcess(*command, "--broker", f"127.0.0.1:{at.getsockname()[1]}")
            )
            for command, at, _ in cases
        ]
        for process, (*_, cause) in zip(started, cases, strict=True):
            assert (process.wait(), process.stdout, process.stderr.count("\n")) == (1, "", 1)
            assert f"({cause}): start the broker" in process.stderr


def test_bad_flags_give_one_line_and_publish_nothing(idle, tmp_path):
    ensure_topics(idle.settings, ("samples",))
    path = write_recording(tmp_path / "a.csv")
    for arguments, cause in [
        (("replay", tmp_path / "absent.csv"), "absent.csv"),
        (("replay", path, "--vars", "watts"), "watts"),
        (("replay", path, "--speed", "fast"), "not a speed"),
        (("replay", path, "--run", "live"), "kept for live data"),
        (("replay", path, "--baseline-from", tmp_path / "gone.csv"), "gone.csv"),
        (("simulate", "--fault", "F9"), "F9"),
        (("simulate", "--duration", "0s"), "too short"),
    ]:
        assert cause in refusal(*arguments, *idle.flags)
    assert records_in(idle.settings, idle.settings.topic("samples")) == []
