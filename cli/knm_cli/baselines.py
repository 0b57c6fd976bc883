"""`--baseline-from`: healthy recordings or a saved baseline, as commands for a run's streams."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from knm.api.healthy import gather, learn_together
from knm.arrays import Tree
from knm.config.policy import Policy
from knm.errors import DataError
from knm.messages import Command
from knm.pipeline.stream import StreamPipeline
from knm.state.baseline import unpack_baseline
from knm.state.snapshot import FORMAT_VERSION
from knm_cli.read_flags import ReadFlags
from knm_replay.recordings import Recording
from knm_schemas.baselines import MAGIC, read_baseline, write_baseline


def baselines_in(paths: Sequence[Path], read: ReadFlags, policy: Policy) -> dict[str, Tree]:
    """The baseline of each stream in a saved file, or learned from healthy recordings."""
    if saved := [path for path in paths if is_saved_baseline(path)]:
        if len(paths) > 1:
            raise DataError(f"{saved[0]} is a saved baseline, and cannot be joined with others")
        return saved_baselines(saved[0])
    recordings: list[dict[str, StreamPipeline]] = [{} for _ in paths]
    for path, streams in zip(paths, recordings, strict=True):
        for recording in read.recordings([path], policy):
            with _naming([path]):
                streams |= gather(recording.messages("baseline"), policy)
    with _naming(paths):
        return learn_together(recordings, policy)


@contextmanager
def _naming(paths: Sequence[Path]) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"{', '.join(map(str, paths))}: {error}") from None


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
    paths: Sequence[Path] | None, read: ReadFlags, policy: Policy, recordings: Sequence[Recording]
) -> dict[str, list[Command]]:
    """For each plant, the `commands` to give `Recording.messages`."""
    commands: dict[str, list[Command]] = {recording.plant: [] for recording in recordings}
    if not paths:
        return commands
    baselines = baselines_in(paths, read, policy)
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
