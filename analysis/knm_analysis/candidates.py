"""The detectors to compare, each under every value of a swept setting."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_args

from knm.config.policy import Policy
from knm.config.settings import KernelName, Settings
from knm.errors import SettingsError
from knm_analysis.extras import require
from knm_analysis.rivals import RIVALS

# The robust method publishes the kernel norm, but raises the same alarms with any kernel.
_METHODS: dict[str, dict[str, Any]] = {
    "robust": {"method": "robust"},
    **{f"paper-{name}": {"method": "paper", "kernel": name} for name in get_args(KernelName)},
}


@dataclass(frozen=True)
class Candidate:
    name: str
    policy: Policy  # for a rival, the settings that give its features and its baseline
    setting: str = ""  # the swept value, such as "window=50"

    @property
    def is_rival(self) -> bool:
        return self.name in RIVALS


def choose(
    policy: Policy, compare: Sequence[str] = (), sweep: str | None = None
) -> list[list[Candidate]]:
    """One group for each swept value. Its first detector is the one that `policy` describes."""
    own = policy.for_stream("", "")
    own_name = "robust" if own.method == "robust" else f"paper-{own.kernel}"
    names = [own_name]
    for name in map(str.lower, compare):
        if name == "all":
            names += [*_METHODS, *RIVALS]
        elif name == "paper":
            names.append(f"paper-{own.kernel}")
        elif name in _METHODS or name in RIVALS:
            names.append(name)
        else:
            raise SettingsError(
                f"no detector is named {name!r}: choose from all, paper, "
                f"{', '.join([*_METHODS, *RIVALS])}"
            )
    if any(name in RIVALS and not name.startswith("pca") for name in names):
        require("sklearn", "comparing with iforest, lof or ocsvm")

    def candidate(name: str, setting: str, values: dict[str, Any]) -> Candidate:
        method = {} if name == own_name else _METHODS.get(name, {})
        return Candidate(name, policy.then(Policy.of(**values | method)), setting)

    return [
        [candidate(name, setting, values) for name in dict.fromkeys(names)]
        for setting, values in _swept(sweep).items()
    ]


def _swept(sweep: str | None) -> dict[str, dict[str, Any]]:
    if sweep is None:
        return {"": {}}
    name, _, text = sweep.partition("=")
    name = name.strip().lstrip("-").replace("-", "_")
    values = [value.strip() for value in text.split(",") if value.strip()]
    if not values:
        raise SettingsError(f"{sweep!r} is not a sweep: give one such as window=50,100,200")
    if name in ("method", "kernel"):
        raise SettingsError(f"use --compare to try another {name}, as in --compare paper-rbf")
    if name in ("vars", "variables", "exclude", "context"):
        raise SettingsError(f"{name} cannot be swept: run knm evaluate once for each choice")
    table, _, key = name.partition(".")
    if table not in Settings.model_fields:
        raise SettingsError(f"--sweep: no setting is named {name!r}; docs/settings.md lists them")
    return {f"{name}={value}": {table: {key: value} if key else value} for value in values}
