"""Baselines that travel: a detector just after learning, as a tree."""

from knm.arrays import Tree
from knm.config.settings import Settings
from knm.errors import DataError, SettingsError
from knm.pipeline.detector import Detector
from knm.solar.inverter import Inverter
from knm.state.snapshot import from_tree, to_tree


def pack_baseline(detector: Detector, settings: Settings, inverter: Inverter | None = None) -> Tree:
    detector.framer.interrupt()
    baseline = {"learned_with": settings.shaping_the_model(), "detector": to_tree(detector)}
    return baseline | ({"inverter": to_tree(inverter.as_baseline())} if inverter else {})


def unpack_inverter(baseline: Tree) -> Inverter | None:
    """The solar part of a baseline that `unpack_baseline` has accepted."""
    return from_tree(Inverter, baseline["inverter"]) if "inverter" in baseline else None


def unpack_baseline(baseline: Tree, settings: Settings) -> Detector:
    try:
        detector = from_tree(Detector, baseline["detector"])
        learned_with = dict(baseline["learned_with"])
        inverter = unpack_inverter(baseline)
        if detector.model is None or bool(inverter and inverter.watch) != bool(
            learned_with["solar"]
        ):
            raise ValueError("nothing was learned")
    except (KeyError, TypeError, ValueError, AttributeError):
        raise DataError("this is not a saved baseline") from None
    now = settings.shaping_the_model()
    # The baseline names its own variables, so the settings need not repeat them.
    for name in sorted(learned_with.keys() - {"variables", "exclude"}):
        if now.get(name) != learned_with[name]:
            raise SettingsError(
                f"the baseline was learned with {name} = {learned_with[name]}, but the stream has "
                f"{name} = {now.get(name)}: use the same settings for both"
            )
    detector.apply(settings)
    return detector
