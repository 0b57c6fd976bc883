"""A stream's pipeline to its snapshot and back."""

from knm.alarms.tracker import AlarmTracker
from knm.arrays import Tree
from knm.config.settings import Settings
from knm.methods.base import changed_settings, model_settings
from knm.methods.kernel_norm.norm import SlidingNorm
from knm.pipeline.stream import PIPELINES, StreamPipeline
from knm.state.migrations import migrate_stream, migrate_tracker
from knm.state.snapshot import StreamSnapshot
from knm.state.tree import from_tree, to_tree


def snapshot_of(stream: StreamPipeline) -> StreamSnapshot:
    tree = to_tree(stream)
    if not (chart := stream.norm_chart()):
        return StreamSnapshot(None, None, None, None, tree)
    stored = _chart(tree)
    del stored["mu"], stored["sigma_hat"], stored["norm"]["sigma"], stored["norm"]["ring"]
    return StreamSnapshot(chart.norm.sigma, chart.mu, chart.sigma_hat, chart.norm.window(), tree)


def restore_stream(saved: StreamSnapshot, settings: Settings) -> StreamPipeline:
    """The stream as it was. Those of `settings` that its model does not fit are left out."""
    tree = migrate_stream(to_tree(saved.tree), saved.version)
    if saved.window is not None:
        stored = _chart(tree)
        ring = SlidingNorm.ring_of(saved.window, stored["norm"]["steps"])
        stored |= {"mu": saved.mu, "sigma_hat": saved.sigma_hat}
        stored["norm"] |= {"sigma": saved.sigma_opt, "ring": ring}
    stream = from_tree(StreamPipeline, tree)  # type: ignore[type-abstract]
    if not changed_settings(stream.learned_with, settings):
        stream.awaits_settings = False
    stream.configure(_fitting(settings, stream.learned_with))
    return stream


def salvage_tracker(saved: StreamSnapshot | None) -> AlarmTracker | None:
    """The alarms of a snapshot that cannot be restored whole, if they can be read."""
    if saved is None:
        return None
    try:
        return from_tree(AlarmTracker, migrate_tracker(saved.tree, saved.version))
    except (LookupError, TypeError, ValueError, AttributeError):
        return None


def _fitting(settings: Settings, learned_with: Tree) -> Settings:
    """`settings`, with those that shape a model put back as they were."""
    if not changed_settings(learned_with, settings):
        return settings
    values = settings.model_dump(mode="json", exclude_defaults=True)
    # Which settings are free depends on the method, so both methods have their say.
    for method in (
        settings.method,
        learned_with.get("method", Settings.model_fields["method"].default),
    ):
        shaping = model_settings(settings.model_copy(update={"method": method}))
        solar = shaping.pop("solar", {})
        values = {name: value for name, value in values.items() if name not in shaping}
    free_solar = {k: v for k, v in values.pop("solar", {}).items() if k not in solar}
    values |= learned_with
    if "solar" in learned_with:
        values["solar"] = free_solar | learned_with["solar"]
    return Settings.model_validate(values)


def _chart(tree: Tree) -> Tree:
    for name in PIPELINES[tree["type"]].chart_path:
        tree = tree[name]
    return tree
