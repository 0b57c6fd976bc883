"""What `replay`, `simulate` and `demo` share: their flags, sources and progress bar."""

import shlex
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from knm.errors import SettingsError
from knm.text import printable
from knm_cli.flags import DetectorFlags, FlagGroup, flag, split_names
from knm_cli.read_flags import ReadFlags

if TYPE_CHECKING:
    from knm.messages import PlantMessage
    from knm_schemas.kafka.settings import KafkaSettings

SpeedFlag = Annotated[
    str, typer.Option("--speed", metavar="X", help="1 for real time, a factor such as 10, or max.")
]
RunFlag = Annotated[
    str | None,
    typer.Option("--run", metavar="ID", help="The run's id. Give it again to resume the run."),
]


_simulation = partial(flag, panel="Simulation")


@dataclass(frozen=True)
class SimulationFlags(FlagGroup):
    """Which plants are simulated, and how they fail."""

    kind: str = _simulation(
        "pv (10 kHz), field (weeks of whole plants) or synthetic.", "NAME", default="pv"
    )
    plants: int | None = _simulation("How many plants: 1, or 3 in the field.", "N")
    faulty: int | None = _simulation("How many of them fail: 1, or 3 in the field.", "N")
    fault: str | None = _simulation(
        "In turn, or none. pv: F1 to F7; field: outage, string, soiling, curtailment.", "F2,F5"
    )
    delta: float = _simulation("synthetic: the fault's size.", "X", default=1.0)
    onset: str | None = _simulation("When the fault begins: 8s.", "T")
    duration: str | None = _simulation("How much data: 30s, 2h, or forever.", "T")
    seed: int = _simulation("The same seed gives the same data.", "N", default=0)


@dataclass(frozen=True)
class RunMessages:
    """One run: the messages of each of its plants."""

    run: str
    plants: "dict[str, Iterable[PlantMessage]]"
    rows: int | None  # None if it never ends


def run_id(given: str | None) -> str:
    from knm.config.bounds import MAX_NAME_LENGTH
    from knm.messages import LIVE_RUN
    from knm_replay.pacing import new_run_id

    if given is None:
        return new_run_id()
    longest = MAX_NAME_LENGTH // 2  # it becomes part of other ids
    if given == LIVE_RUN:
        raise SettingsError(f"the run {LIVE_RUN!r} is kept for live data: choose another --run")
    if not (0 < len(given) <= longest and given.isprintable()):
        raise SettingsError(f"--run takes 1 to {longest} printable characters")
    return given


def file_sources(
    files: list[Path],
    detector: DetectorFlags,
    read: ReadFlags,
    baseline_from: list[Path] | None,
    run: str,
    *,
    resumable: bool = True,
    speed: float | None = None,
) -> RunMessages:
    """Reads and checks the files. If the run need not be `resumable`, blocks suit `speed`."""
    from knm.arrays import NS_PER_S
    from knm_cli.baselines import load_commands
    from knm_replay.pacing import block_span_s, resumable_span_s

    policy = detector.policy()
    recordings = read.recordings(files, policy)
    commands = load_commands(baseline_from, read, policy, recordings)
    plants: dict[str, Iterable[PlantMessage]] = {}
    for each in recordings:
        duration_s = (each.end_ns - each.start_ns) / NS_PER_S
        span_s = resumable_span_s(duration_s) if resumable else block_span_s(speed)
        plants[each.plant] = each.messages(run, commands=commands[each.plant], max_span_s=span_s)
    return RunMessages(run, plants, sum(each.rows for each in recordings))


def simulated_sources(
    simulation: SimulationFlags, detector: DetectorFlags, run: str
) -> RunMessages:
    """The simulator's own preset applies unless the flags name another."""
    from knm.config.lengths import parse_duration_s
    from knm_replay.simulators import plant_messages, simulated_fleet

    if simulation.kind == "field":
        return _field_sources(simulation, detector, run)
    fault = "F2" if simulation.fault is None else simulation.fault
    healthy = fault.lower() == "none"
    fleet = simulated_fleet(
        simulation.kind,
        1 if simulation.plants is None else simulation.plants,
        seed=simulation.seed,
        faults=[] if healthy else split_names(fault.upper()) or [],
        faulty=0 if healthy else 1 if simulation.faulty is None else simulation.faulty,
        onset_s=None if simulation.onset is None else parse_duration_s(simulation.onset),
        delta=simulation.delta,
    )
    first = next(iter(fleet.values()))
    rows: int | None
    if simulation.duration is None:
        # A late onset moves the end with it.
        rows = max(first.usual_rows, (first.onset_row or 0) + first.usual_rows // 3)
    elif simulation.duration == "forever":
        rows = None
    elif not (rows := round(parse_duration_s(simulation.duration) * first.rate_hz)):
        raise SettingsError(f"--duration {simulation.duration} is too short to hold a row")
    policy = replace(detector, preset=detector.preset or first.preset).policy()
    plants: dict[str, Iterable[PlantMessage]] = {
        name: plant_messages(simulator, plant=name, run=run, rows=rows, policy=policy)
        for name, simulator in fleet.items()
    }
    return RunMessages(run, plants, None if rows is None else rows * len(fleet))


def _field_sources(simulation: SimulationFlags, detector: DetectorFlags, run: str) -> RunMessages:
    from knm.config.lengths import parse_duration_s
    from knm_replay.simulators import field
    from knm_replay.simulators.fleet import MAX_PLANTS, check_fleet

    count, faulty = (3 if each is None else each for each in (simulation.plants, simulation.faulty))
    onset_s = None if simulation.onset is None else parse_duration_s(simulation.onset)
    check_fleet(count, simulation.seed, faulty, onset_s)
    onset_day = field.USUAL_ONSET_DAY if onset_s is None else round(onset_s / 86_400)
    faults = split_names((simulation.fault or ",".join(field.FIELD_FAULTS)).lower()) or []
    fleet = field.field_fleet(
        count,
        seed=simulation.seed * MAX_PLANTS,
        faults=[] if faults == ["none"] else faults,
        faulty=faulty,
        onset_day=onset_day,
    )
    days: int | None = field.USUAL_DAYS + max(onset_day - field.USUAL_ONSET_DAY, 0)
    if simulation.duration == "forever":
        days = None
    elif simulation.duration and not (
        days := round(parse_duration_s(simulation.duration) / 86_400)
    ):
        raise SettingsError(
            f"--duration {simulation.duration} is too short: a field run is whole days"
        )
    policy = replace(detector, preset=detector.preset or "pv-scada").policy()
    plants: dict[str, Iterable[PlantMessage]] = {
        name: each.messages(plant=name, run=run, days=days, policy=policy)
        for name, each in fleet.items()
    }
    return RunMessages(
        run, plants, days and days * count * field.ROWS_A_DAY * (field.INVERTERS + 1)
    )


@contextmanager
def progress_bar(label: str, rows: int | None) -> Iterator[Callable[[int], None]]:
    """Yields the function to call with each block's rows. Only a terminal shows the bar."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.completed:,.0f} rows"),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(printable(label), total=rows)
        yield lambda done: bar.advance(task, done)


def publish_run(
    kafka: "KafkaSettings",
    sources: RunMessages,
    speed: float | None,
    *,
    what: str,
    resume: bool,
    as_json: bool,
) -> None:
    """Publishes with a progress bar. With `resume`, what Kafka holds of the run is left out."""
    import json

    from knm_replay.producer import publish
    from knm_replay.resuming import after, last_blocks
    from knm_schemas.errors import BrokerError
    from knm_schemas.kafka.topics import ensure_topics

    ensure_topics(kafka, ("samples",))
    stored = last_blocks(kafka, sources.run, sources.plants) if resume else {}
    count, topic, skipped = len(sources.plants), kafka.topic("samples"), 0
    plants = f"{count:,} {what} plant{'' if count == 1 else 's'}"
    run_flag = f"--run {shlex.quote(sources.run)}"
    advice = f"to resume, repeat the command with {run_flag}"
    doing = "resuming" if stored else "publishing"
    print(f"Run {sources.run}: {doing} {plants} to {topic}.", file=sys.stderr)
    try:
        with progress_bar(plants, sources.rows) as advance:

            def skip(rows: int) -> None:
                nonlocal skipped
                skipped += rows
                advance(rows)

            remaining = [
                after(stored[plant], messages, skip) if plant in stored else messages
                for plant, messages in sources.plants.items()
            ]
            done = publish(kafka, remaining, speed=speed, progress=advance)
    except BrokerError as error:
        raise BrokerError(f"{error}; {advice}") from None
    except KeyboardInterrupt:
        print(f"Stopped; {advice}", file=sys.stderr)
        raise typer.Exit(130) from None
    earlier = f", after {skipped:,} that Kafka had already" if skipped else ""
    print(
        f"Published {done.rows:,} rows{earlier}. See the events with: knm tail {run_flag}",
        file=sys.stderr,
    )
    if as_json:
        summary = {"type": "published", "run": sources.run, "plants": list(sources.plants)}
        counts = {"rows": done.rows, "rows_skipped": skipped, "messages": done.messages}
        print(json.dumps(summary | counts))
