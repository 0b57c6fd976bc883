"""Baselines that travel: a detector just after learning, as a tree."""

from knm.arrays import Tree
from knm.detector import Detector
from knm.errors import DataError, SettingsError
from knm.settings import Settings
from knm.snapshot import from_tree, to_tree


def pack_baseline(detector: Detector, settings: Settings) -> Tree:
    detector.framer.interrupt()
    return {"learned_with": settings.shaping_the_model(), "detector": to_tree(detector)}


def unpack_baseline(baseline: Tree, settings: Settings) -> Detector:
    try:
        detector = from_tree(Detector, baseline["detector"])
        learned_with = dict(baseline["learned_with"])
        if detector.model is None:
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
