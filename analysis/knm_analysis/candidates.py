"""The detectors to compare, each under every value of a swept setting."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, get_args

from knm.errors import SettingsError
from knm.policy import Policy
from knm.settings import KernelName, Settings
from knm_analysis.extras import require
from knm_analysis.rivals import RIVALS

_METHODS = ("robust", "paper")
_WITH_KERNELS = [f"{method}-{kernel}" for method in _METHODS for kernel in get_args(KernelName)]
_FLAG_NAMES = {"vars": "variables"}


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
    own_name = f"{own.method}-{own.kernel}"
    names = [own_name]
    for name in map(str.lower, compare):
        if name == "all":
            names += [*_WITH_KERNELS, *RIVALS]
        elif name in _METHODS:
            names.append(f"{name}-{own.kernel}")
        elif name in _WITH_KERNELS or name in RIVALS:
            names.append(name)
        else:
            raise SettingsError(
                f"no detector is named {name!r}: choose from all, robust, paper, "
                f"{', '.join([*_WITH_KERNELS, *RIVALS])}"
            )
    if any(name in RIVALS and not name.startswith("pca") for name in names):
        require("sklearn", "comparing with iforest, lof or ocsvm")

    def candidate(name: str, setting: str, values: dict[str, Any]) -> Candidate:
        if name == own_name or name in RIVALS:
            return Candidate(name, policy.then(Policy.of(**values)), setting)
        method, kernel = name.split("-")
        chosen = Policy.of(**values | {"method": method, "kernel": kernel})
        return Candidate(name, policy.then(chosen), setting)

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
    if _FLAG_NAMES.get(name, name) in ("variables", "exclude", "context"):
        raise SettingsError(f"{name} cannot be swept: run knm evaluate once for each choice")
    table, _, key = name.partition(".")
    if table not in Settings.model_fields:
        raise SettingsError(f"--sweep: no setting is named {name!r}; docs/settings.md lists them")
    return {f"{name}={value}": {table: {key: value} if key else value} for value in values}
