"""Baselines that travel, in files and in `load-baseline` commands: a model just after learning."""

import copy
from dataclasses import dataclass, replace

from knm.arrays import Tree
from knm.config.settings import Settings
from knm.errors import DataError, SettingsError
from knm.methods.base import changed_settings, model_settings
from knm.pipeline.detector import Detector
from knm.solar.inverter import Inverter
from knm.solar.rules.underperformance import UnderperformanceRule
from knm.state.migrations import migrate_baseline
from knm.state.snapshot import FORMAT_VERSION
from knm.state.tree import from_tree, require, to_tree


@dataclass(slots=True)
class Baseline:
    learned_with: Tree
    detector: Detector | None = None
    inverter: Inverter | None = None
    version: int = FORMAT_VERSION

    def check(self) -> None:
        solar = self.inverter and self.inverter.chart
        plain = self.detector and self.detector.model
        require(solar if "solar" in self.learned_with else plain, "model")


def pack_baseline(detector: Detector, settings: Settings) -> Tree:
    detector.framer.interrupt()
    tree: Tree = to_tree(Baseline(model_settings(settings), detector))
    return tree


def pack_inverter(inverter: Inverter, settings: Settings) -> Tree:
    """What it has learned, without its past days, its alarms, or its place in time."""
    rule = UnderperformanceRule()
    for name, cusum in inverter.underperformance.cusums.items():
        learned_errors = {
            key: getattr(cusum, key) for key in ("misses", "errors", "scatter", "bias")
        }
        rule.cusums[name] = replace(rule.cusums[name], **learned_errors)
    kept = ("span_ns", "divisor", "gain", "clip", "profile", "days", "models", "relations", "peers")
    fields = {name: getattr(inverter, name) for name in (*kept, "sun_unit", "chart")}
    fields["tracking"] = copy.deepcopy(inverter.tracking)
    fields["tracking"].accept()
    fields["winter_shade"] = replace(inverter.winter_shade, shortfalls={})
    learned = Inverter(inverter.names, None, rules=[rule], **fields)
    tree: Tree = to_tree(Baseline(model_settings(settings), inverter=learned))
    return tree


def unpack_baseline(tree: Tree, settings: Settings) -> Baseline:
    """Raises `KnmError` if it is damaged, or was learned with other settings."""
    try:
        baseline = from_tree(Baseline, migrate_baseline(tree))
    except DataError as error:
        raise DataError(f"this is not a usable baseline: {error}") from None
    except (LookupError, TypeError, ValueError, AttributeError):
        raise DataError("this is not a saved baseline") from None
    for name in changed_settings(baseline.learned_with, settings):
        # The baseline names its own variables, so the settings need not repeat them.
        if name not in ("variables", "exclude"):
            defaults = Settings.model_validate({}).model_dump(mode="json")
            then, now = defaults | baseline.learned_with, defaults | model_settings(settings)
            raise SettingsError(
                f"the baseline was learned with {name} = {then[name]}, but the stream has "
                f"{name} = {now.get(name)}: use the same settings for both"
            )
    (baseline.inverter or baseline.detector).configure(settings)  # type: ignore[union-attr]
    return baseline
