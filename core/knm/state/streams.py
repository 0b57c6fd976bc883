"""A stream's pipeline to its snapshot and back."""

from knm.alarms.tracker import AlarmTracker
from knm.arrays import Tree
from knm.config.settings import Settings
from knm.methods.kernel_norm.norm import SlidingNorm
from knm.pipeline.stream import StreamPipeline
from knm.state.migrations import migrate_stream, migrate_tracker
from knm.state.snapshot import StreamSnapshot
from knm.state.tree import from_tree, to_tree


def snapshot_of(stream: StreamPipeline) -> StreamSnapshot:
    tree = to_tree(stream)
    if not (stream.detector and stream.detector.model):
        return StreamSnapshot(None, None, None, None, tree)
    chart, stored = stream.detector.model.method.chart, _chart(tree)
    del stored["mu"], stored["sigma_hat"], stored["norm"]["sigma"], stored["norm"]["ring"]
    return StreamSnapshot(chart.norm.sigma, chart.mu, chart.sigma_hat, chart.norm.window(), tree)


def restore_stream(saved: StreamSnapshot, settings: Settings) -> StreamPipeline:
    """The stream as it was. `adopt_settings` must follow before its next rows."""
    tree = migrate_stream(to_tree(saved.tree), saved.version)
    if saved.window is not None:
        stored = _chart(tree)
        ring = SlidingNorm.ring_of(saved.window, stored["norm"]["steps"])
        stored |= {"mu": saved.mu, "sigma_hat": saved.sigma_hat}
        stored["norm"] |= {"sigma": saved.sigma_opt, "ring": ring}
    stream = from_tree(StreamPipeline, tree)  # type: ignore[type-abstract]
    stream.configure(settings)
    return stream


def salvage_tracker(saved: StreamSnapshot | None) -> AlarmTracker | None:
    """The alarms of a snapshot that cannot be restored whole, if they can be read."""
    if saved is None:
        return None
    try:
        return from_tree(AlarmTracker, migrate_tracker(saved.tree, saved.version))
    except (LookupError, TypeError, ValueError, AttributeError):
        return None


def _chart(tree: Tree) -> Tree:
    chart: Tree = tree["detector"]["model"]["method"]["chart"]
    return chart
