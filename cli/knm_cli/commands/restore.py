"""`knm restore`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from knm_cli.flags import BrokerFlag, ConfigFlag, kafka_settings


def restore(
    file: Annotated[Path, typer.Argument(help="From `knm backup`.", show_default=False)],
    config: ConfigFlag = None,
    broker: BrokerFlag = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Put it in the place of state that is there.")
    ] = False,
) -> None:
    """Put a backup into a fleet's topics, which may be new and have more partitions."""
    from knm_agents.fleet import restore as restoring

    kafka = kafka_settings(config, broker)
    done = restoring.restore(kafka, file, replace)
    if done.records_left_out:
        print(
            f"Left out, since {kafka.topic('samples')} has later records already: "
            f"{done.records_left_out:,} from after the backup's checkpoint.",
            file=sys.stderr,
        )
    print(
        f"Restored to {kafka.topic('state')}. Streams: {done.streams:,}. "
        f"Partitions: {done.partitions:,}. Start the workers with the settings that they had."
    )
