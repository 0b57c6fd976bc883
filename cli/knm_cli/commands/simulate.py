"""`knm simulate`."""

from typing import Annotated

import typer

from knm_cli.flags import BrokerFlag, DetectorFlags, kafka_settings
from knm_cli.publishing import (
    RunFlag,
    SimulationFlags,
    publish_run,
    run_id,
    simulated_sources,
)


def simulate(
    simulation: SimulationFlags,
    detector: DetectorFlags,
    broker: BrokerFlag = None,
    speed: Annotated[
        str | None,
        typer.Option(
            "--speed",
            metavar="X",
            help="1 for real time, a factor, or max. By default 1, or max in the field.",
        ),
    ] = None,
    run: RunFlag = None,
    json: Annotated[bool, typer.Option("--json", help="Print a summary as JSON.")] = False,
) -> None:
    """Publish simulated plants to Kafka, some of which fail."""
    from knm_replay.pacing import parse_speed

    speed = speed or ("max" if simulation.kind == "field" else "1")
    kafka, factor = kafka_settings(detector.config, broker), parse_speed(speed)
    sources = simulated_sources(simulation, detector, run_id(run))
    publish_run(kafka, sources, factor, what="simulated", resume=run is not None, as_json=json)
