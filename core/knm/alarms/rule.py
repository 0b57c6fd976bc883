"""A rule looks at a batch of data, and says when to raise, update or clear an alarm."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Generic, TypeVar

from knm.alarms.findings import Decision, Standing
from knm.state.registry import Component

Batch = TypeVar("Batch")


class Rule(Component, Generic[Batch]):
    """It keeps no note of whether its alarm stands: the tracker tells it, through `alarms`."""

    __slots__ = ()

    @abstractmethod
    def update(self, batch: Batch, alarms: Standing) -> Iterable[tuple[int, Decision]]:
        """Yield each decision with its position in the batch, in order.

        `alarms` takes in a decision as soon as it is yielded. A rule that runs at every row is
        quicker if it returns `()` when it has nothing to decide.
        """

    def accept(self) -> None:
        """Take the present state as normal. The tracker then clears the alarms."""
