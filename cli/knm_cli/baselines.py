"""`--baseline-from`: a healthy recording or a saved baseline, as commands for a run's streams."""

from collections.abc import Sequence
from pathlib import Path

from knm.api.healthy import learn_baselines
from knm.arrays import Tree
from knm.config.policy import Policy
from knm.errors import DataError
from knm.messages import Command
from knm.state.baseline import unpack_baseline
from knm.state.snapshot import FORMAT_VERSION
from knm_cli.read_flags import ReadFlags
from knm_replay.recordings import Recording
from knm_schemas.baselines import MAGIC, read_baseline, write_baseline


def baselines_in(path: Path, read: ReadFlags, policy: Policy) -> dict[str, Tree]:
    """The baseline of each stream in a saved file, or learned from a healthy recording."""
    if is_saved_baseline(path):
        return saved_baselines(path)
    baselines: dict[str, Tree] = {}
    for recording in read.recordings([path], policy):
        try:
            baselines |= learn_baselines(recording.messages("baseline"), policy)
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
    return baselines


def saved_baselines(path: Path) -> dict[str, Tree]:
    tree, _ = read_baseline(path, FORMAT_VERSION)
    if not isinstance(tree.get("streams"), dict):
        raise DataError(f"{path} is not a saved baseline")
    return dict(tree["streams"])


def save_baselines(path: Path, baselines: dict[str, Tree]) -> None:
    write_baseline(path, {"streams": baselines}, FORMAT_VERSION)


def baseline_for(stream: str, baselines: dict[str, Tree]) -> Tree:
    """The one of the same name; a single baseline serves any stream."""
    if len(baselines) == 1:
        return next(iter(baselines.values()))
    if stream not in baselines:
        raise DataError(f"the baseline has no stream {stream!r}, only {', '.join(baselines)}")
    return baselines[stream]


def load_commands(
    path: Path | None, read: ReadFlags, policy: Policy, recordings: Sequence[Recording]
) -> dict[str, list[Command]]:
    """For each plant, the `commands` to give `Recording.messages`."""
    commands: dict[str, list[Command]] = {recording.plant: [] for recording in recordings}
    if path is None:
        return commands
    baselines = baselines_in(path, read, policy)
    for recording in recordings:
        for stream in recording.monitored_streams:
            baseline = baseline_for(stream, baselines)
            unpack_baseline(baseline, policy.for_stream(recording.plant, stream))
            commands[recording.plant].append(
                Command(
                    id=f"baseline-{len(commands[recording.plant])}",
                    action="load-baseline",
                    plant=recording.plant,
                    stream=stream,
                    payload=baseline,
                )
            )
    return commands


def is_saved_baseline(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False  # the readers say what is wrong with it
