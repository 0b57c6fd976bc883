"""File readers, simulators and producers. `Publisher` is the public interface."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from knm_replay.publisher import Publisher

__all__ = ["Publisher"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that reading a file does not load a Kafka client.
    if name != "Publisher":
        raise AttributeError(f"module 'knm_replay' has no attribute {name!r}")
    from knm_replay.publisher import Publisher

    return Publisher
