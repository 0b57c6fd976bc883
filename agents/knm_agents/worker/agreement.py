"""The settings that every worker of a fleet must share, in a form that can be compared."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from knm.config.policy import Layer, Policy
from knm.state.snapshot import FORMAT_VERSION
from knm_agents.feeds import FeedSettings
from knm_agents.worker.settings import WorkerSettings

_DIFFERENCES_SHOWN = 8


@dataclass(frozen=True)
class SharedSettings:
    """By name, and only those that differ from their defaults. How they were given is no matter."""

    values: dict[str, str]
    session_timeout_s: float  # not compared: it says how long a dead worker stays in the group

    @classmethod
    def of(
        cls, policy: Policy, worker: WorkerSettings, feeds: Sequence[FeedSettings] = ()
    ) -> "SharedSettings":
        general = [each for each in policy.layers if each.plant == each.stream == "*"]
        base = Policy(general).for_stream("", "").model_dump(mode="json", exclude_defaults=True)
        values = dict(_flat(base)) | {"the state's format": str(FORMAT_VERSION)}
        overrides = [each for each in policy.layers if each not in general]
        for number, layer in enumerate(overrides, 1):
            chosen = (each for each in policy.layers if each is layer or each in general)
            merged = Policy(Layer(each.values) for each in chosen).for_stream("", "")
            full = dict(_flat(merged.model_dump(mode="json")))
            label = f"override {number} ({layer.plant}/{layer.stream})"
            values |= {f"{label} {name}": full.get(name, "") for name, _ in _flat(layer.values)}
        own = worker.model_dump(mode="json", include={"tick", "expire"}, exclude_defaults=True)
        values |= _flat(own, "[worker] ")
        for number, feed in enumerate(feeds, 1):
            values |= _flat(feed.model_dump(mode="json", exclude_defaults=True), f"feed {number} ")
        return cls(values, worker.session_timeout)

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(json.dumps(self.values, sort_keys=True).encode()).hexdigest()[:16]

    def differences(self, fleet: "SharedSettings") -> str:
        """Empty if there are none."""
        here, there = self.values, fleet.values
        found = [
            f"{name} is {here.get(name, 'unset')} here and {there.get(name, 'unset')} there"
            for name in sorted(here.keys() | there.keys())
            if here.get(name) != there.get(name)
        ]
        more = len(found) - _DIFFERENCES_SHOWN
        return "; ".join(found[:_DIFFERENCES_SHOWN]) + (f"; and {more} more" if more > 0 else "")


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield f"{prefix}{name}", "set"
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value if isinstance(value, str) else json.dumps(value)
