"""Monitors recordings with no Kafka. Plants share nothing, so each core takes some of them."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, wait
from pathlib import Path

from knm.api.fleet import Fleet
from knm.config.policy import Policy
from knm.errors import KnmError
from knm.events import Event
from knm_cli.read_flags import ReadFlags
from knm_replay.recordings import Recording

LEAST_ROWS_TO_SHARE = 100_000  # fewer are done before another process has loaded the detector
_BATCH = 100  # events in one pickle, which then names each class and field only once
_POLL_S = 0.1

_monitor: Callable[[int], Iterator[Event]]  # in a child: what it inherited through the fork


def back_test(
    recordings: Sequence[Recording],
    read: ReadFlags,
    policy: Policy,
    baseline_from: list[Path] | None,
    run: str,
    kinds: tuple[type, ...],
    *,
    ahead: bool = False,
) -> Generator[Event, None, None]:
    """The events of these `kinds`, plant by plant, in the same order on any number of cores.

    With `ahead`, even a single plant gets a core of its own, for a caller that has work to do.
    """
    commands = {}
    if baseline_from:
        from knm_cli.baselines import load_commands

        commands = load_commands(baseline_from, read, policy, recordings)

    def monitor(index: int) -> Iterator[Event]:
        fleet, recording = Fleet(Policy(), kinds), recordings[index]
        for message in recording.messages(run, commands=commands.get(recording.plant, ())):
            yield from fleet.handle(message)

    processes = min(cores(), len(recordings))
    is_shared = processes > 1 or (ahead and cores() > 1)
    if is_shared and sum(each.rows for each in recordings) >= LEAST_ROWS_TO_SHARE:
        yield from _shared(monitor, len(recordings), processes)
    else:
        for index in range(len(recordings)):
            yield from monitor(index)


def cores() -> int:
    """Recordings hold open files, which only a fork passes on, and forks are safe only on Linux."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1


def _shared(
    monitor: Callable[[int], Iterator[Event]], count: int, processes: int
) -> Iterator[Event]:
    """A plant's events wait for their turn in a file, so memory does not grow with them."""
    context = multiprocessing.get_context("fork")
    with tempfile.TemporaryDirectory(prefix="knm-") as folder:
        paths = [Path(folder, str(index)) for index in range(count)]
        others = set(multiprocessing.active_children())
        pool = ProcessPoolExecutor(processes, context, _start_child, (monitor,))
        try:
            jobs = [pool.submit(_spool, index, path) for index, path in enumerate(paths)]
            for path, job in zip(paths, jobs, strict=True):
                yield from _follow(path, job)
                path.unlink()
                if error := job.result():
                    raise error
        except BrokenExecutor:
            raise KnmError(
                "a process of the back-test was killed, perhaps for lack of memory"
            ) from None
        finally:
            for child in set(multiprocessing.active_children()) - others:
                child.kill()  # after Ctrl-C or an error, nobody wants the plants under way
            pool.shutdown(cancel_futures=True)


def _follow(path: Path, job: Future[KnmError | None]) -> Iterator[Event]:
    """The events in a file, as the job writes them."""
    with path.open("a+b") as file:  # the job may not have begun
        start, was_done = 0, False
        while not was_done:
            was_done = bool(wait([job], _POLL_S).done)
            file.seek(start)
            with contextlib.suppress(EOFError, pickle.UnpicklingError):  # the rest is yet to come
                while True:
                    events = pickle.load(file)
                    start = file.tell()
                    yield from events


def _start_child(monitor: Callable[[int], Iterator[Event]]) -> None:
    global _monitor
    _monitor = monitor
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends it
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A parent that is killed cannot end its children."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _spool(index: int, path: Path) -> KnmError | None:
    events: list[Event] = []
    with path.open("ab") as file:
        try:
            for event in _monitor(index):
                events.append(event)
                if len(events) == _BATCH:
                    pickle.dump(events, file, pickle.HIGHEST_PROTOCOL)
                    events.clear()
        except KnmError as error:
            return error
        finally:
            pickle.dump(events, file, pickle.HIGHEST_PROTOCOL)
    return None
