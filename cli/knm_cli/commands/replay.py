"""`knm replay`."""

from typing import Annotated

import typer

from knm_cli.flags import BaselineFromFlag, BrokerFlag, DetectorFlags
from knm_cli.kafka_flags import kafka_settings
from knm_cli.publishing import RunFlag, SpeedFlag, file_sources, publish_run, run_id
from knm_cli.read_flags import FilesArgument, ReadFlags


def replay(
    files: FilesArgument,
    detector: DetectorFlags,
    read: ReadFlags,
    baseline_from: BaselineFromFlag = None,
    broker: BrokerFlag = None,
    speed: SpeedFlag = "1",
    run: RunFlag = None,
    json: Annotated[bool, typer.Option("--json", help="Print a summary as JSON.")] = False,
) -> None:
    """Publish recordings to Kafka, for workers to monitor with the settings given here."""
    from knm_replay.pacing import parse_speed

    kafka, factor = kafka_settings(detector.config, broker), parse_speed(speed)
    sources = file_sources(files, detector, read, baseline_from, run_id(run))
    publish_run(kafka, sources, factor, what="recorded", as_json=json)
