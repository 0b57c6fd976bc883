"""Kernel norm monitoring: learns from healthy data alone, and names the variables behind a fault.

The names exported here are the library's public interface. Its modules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from knm.errors import DataError, KnmError, SettingsError

if TYPE_CHECKING:
    from knm.api.library import Monitor, Plant, Result, detect
    from knm.events import Alarm, Contribution, Day, Event, Scores, Status

__all__ = [
    "Alarm",
    "Contribution",
    "DataError",
    "Day",
    "Event",
    "KnmError",
    "Monitor",
    "Plant",
    "Result",
    "Scores",
    "SettingsError",
    "Status",
    "detect",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `knm --help` does not wait for NumPy and numba.
    if name not in __all__:
        raise AttributeError(f"module 'knm' has no attribute {name!r}")
    module = "api.library" if name in ("Monitor", "Plant", "Result", "detect") else "events"
    return getattr(import_module(f"knm.{module}"), name)


def __dir__() -> list[str]:
    return list(__all__)
