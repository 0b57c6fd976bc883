"""`knm demo`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from knm.errors import SettingsError
from knm_cli.flags import BaselineFromFlag, BrokerFlag, DetectorFlags, OutputFlags, kafka_settings
from knm_cli.publishing import RunMessages, SimulationFlags, file_sources, run_id, simulated_sources
from knm_cli.read_flags import ReadFlags

_Files = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[FILE]...", help="Recordings. Without any, plants are simulated."),
]
_Speed = Annotated[
    str | None,
    typer.Option(
        "--speed",
        metavar="X",
        help="1 for real time, a factor, or max. By default 1 for simulated PV plants, else max.",
    ),
]
_Stay = Annotated[
    bool, typer.Option("--stay", help="Keep the console up after the data ends, until Ctrl-C.")
]


def demo(
    detector: DetectorFlags,
    read: ReadFlags,
    simulation: SimulationFlags,
    output: OutputFlags,
    files: _Files = None,
    baseline_from: BaselineFromFlag = None,
    broker: BrokerFlag = None,
    speed: _Speed = None,
    stay: _Stay = False,
) -> None:
    """Run a broker, a worker, a replay and the console in one go, and show the events."""
    import logging

    from knm.config.policy import Policy
    from knm.events import Alarm, Day, Event
    from knm_agents.console.service import serve_console
    from knm_agents.console.settings import ConsoleSettings
    from knm_agents.embedded import embedded_broker
    from knm_agents.logs import configure_logging
    from knm_agents.worker.settings import WorkerSettings
    from knm_cli.config import Config
    from knm_cli.demo_runner import DemoRunner
    from knm_cli.exit import abrupt_exit
    from knm_cli.printing import printer, require_learned
    from knm_replay.pacing import parse_speed
    from knm_schemas.archive.settings import ReportSettings
    from knm_schemas.kafka.topics import ensure_topics

    factor = parse_speed(speed or ("1" if not files and simulation.kind == "pv" else "max"))
    if files:
        run = run_id(None)
        sources = file_sources(
            files, detector, read, baseline_from, run, resumable=False, speed=factor
        )
    elif baseline_from:
        raise SettingsError("--baseline-from needs a recording to monitor: give a FILE")
    else:
        sources = simulated_sources(simulation, detector, run_id(None))
    config = Config.load(detector.config)
    console_settings = config.section("console", ConsoleSettings)
    report = config.section("report", ReportSettings, timezone=read.timezone)
    configure_logging(logging.CRITICAL)
    with abrupt_exit(), contextlib.ExitStack() as stack:
        if broker is None:
            kafka, policy = stack.enter_context(embedded_broker()), Policy()
            # It keeps too little state for a recovery, so the worker must never lose its place.
            settings = WorkerSettings(session_timeout=1800)
        else:
            kafka, policy = kafka_settings(detector.config, broker), config.policy()
            settings = config.section("worker", WorkerSettings)
        partitions = ensure_topics(kafka)
        console = stack.enter_context(serve_console(kafka, console_settings, report=report))
        _introduce(sources, not files, broker)
        hint = "" if stay else " (--stay keeps it up after the data ends)"
        print(f"Console: {console.url}{hint}", file=sys.stderr)

        print_event, ledger = printer(output), list[Alarm | Day]()

        # Weeks of a whole fleet give hundreds of updates and statuses, which would bury the alarms.
        is_brief = not files and simulation.kind == "field" and output == OutputFlags()
        severities: dict[str, str] = {}

        def is_news(alarm: Alarm) -> bool:
            before, severities[alarm.id] = severities.get(alarm.id), alarm.severity
            return alarm.state != "updated" or alarm.severity != before

        def take(event: Event) -> None:
            if not is_brief or (isinstance(event, Alarm) and is_news(event)):
                print_event(event)
            if isinstance(event, Alarm | Day) and not output.json and sources.rows is not None:
                ledger.append(event)

        def conclude() -> bool:
            require_learned(show.last_statuses)
            if any(isinstance(each, Day) for each in ledger):
                from knm_cli.reporting import print_summary

                print_summary(ledger, detector.config, read.timezone)
            if stay:
                print(f"The console stays at {console.url} until Ctrl-C.", file=sys.stderr)
            return stay

        show = DemoRunner(kafka, settings, policy, sources, speed=factor, embedded=broker is None)
        show.run(partitions, take, conclude)


def _introduce(sources: RunMessages, simulated: bool, broker: str | None) -> None:
    count = len(sources.plants)
    plants = f"{count:,} {'simulated' if simulated else 'recorded'} plant{'s' * (count != 1)}"
    where = "an embedded Kafka broker" if broker is None else f"Kafka at {broker}"
    note = " This is a simulation, not measured data." if simulated else ""
    print(f"Replaying {plants} through {where}.{note}", file=sys.stderr)
