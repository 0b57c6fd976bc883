"""`knm backup`."""

from pathlib import Path
from typing import Annotated

import typer

from knm.text import printable
from knm_cli.flags import BrokerFlag, ConfigFlag, kafka_settings


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write.", show_default=False)],
    config: ConfigFlag = None,
    broker: BrokerFlag = None,
) -> None:
    """Save a fleet's baselines and standing alarms to a file. The workers may keep running."""
    from knm_agents.fleet.backup import back_up

    saved = back_up(kafka_settings(config, broker), file)
    print(
        f"Saved to {printable(str(file))}. Streams: {saved.streams:,}. Standing alarms: "
        f"{saved.alarms:,}. Records since the last checkpoint: {saved.records:,}."
    )
