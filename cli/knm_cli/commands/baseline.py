"""`knm baseline`."""

from pathlib import Path
from typing import Annotated

import typer

from knm.errors import SettingsError
from knm.text import printable
from knm_cli.command_client import WaitFlag, deliver
from knm_cli.flags import BrokerFlag, ConfigFlag, DetectorFlags, expand_groups, kafka_settings
from knm_cli.read_flags import ReadFlags

baseline = typer.Typer(no_args_is_help=True, help="Save a baseline, or start a stream with one.")


@baseline.command()
@expand_groups
def save(
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING...", help="Each healthy throughout.")
    ],
    out: Annotated[Path, typer.Argument(metavar="BASELINE", help="The file to write.")],
    detector: DetectorFlags,
    read: ReadFlags,
) -> None:
    """Learn from the whole of one or more recordings, and save each stream's baseline."""
    from knm_cli.baselines import baselines_in, is_saved_baseline, save_baselines

    if out.exists() and not is_saved_baseline(out):
        raise SettingsError(f"{out} exists and is not a saved baseline: choose another name")
    baselines = baselines_in(recordings, read, detector.policy())
    save_baselines(out, baselines)
    print(printable(f"Saved the baseline of {', '.join(baselines)} to {out}."))


@baseline.command()
def load(
    file: Annotated[Path, typer.Argument(metavar="BASELINE", help="From `knm baseline save`.")],
    plant: Annotated[str, typer.Argument(metavar="PLANT")],
    stream: Annotated[
        str | None,
        typer.Argument(metavar="STREAM", help="Each stream that the file names, if left out."),
    ] = None,
    wait: WaitFlag = "15s",
    broker: BrokerFlag = None,
    config: ConfigFlag = None,
) -> None:
    """Have the workers monitor live streams against a saved baseline, from their next row on."""
    from knm.config.lengths import parse_duration_s
    from knm.messages import LIVE_RUN, Command
    from knm_cli.baselines import baseline_for, saved_baselines
    from knm_schemas.kafka.control import local_user, new_command_id
    from knm_schemas.kafka.reader import EventReader
    from knm_schemas.kafka.statuses import newest_statuses

    baselines, wait_s = saved_baselines(file), parse_duration_s(wait)
    commands = [
        Command(
            id=new_command_id(),
            action="load-baseline",
            plant=plant,
            stream=name,
            issued_by=local_user(),
            payload=baseline_for(name, baselines),
        )
        for name in ([stream] if stream else baselines)
    ]
    kafka = kafka_settings(config, broker)
    with EventReader(kafka, ("status", "rejected"), from_start=("status",)) as reader:
        known = {
            status.stream
            for status in newest_statuses(reader)
            if (status.plant, status.run) == (plant, LIVE_RUN) and status.state != "retired"
        }
        deliver(kafka, reader, commands, known & {each.stream for each in commands}, wait_s)
    for command in commands:
        if command.stream not in known:
            name = f"{plant}/{command.stream}"
            print(printable(f"{name} has sent no row yet: the baseline will serve from its first."))
