"""Many plants in one process, with no checkpoint: what a back-test runs."""

from knm.config.policy import Policy
from knm.events import Event
from knm.messages import EndOfRun, PlantMessage
from knm.pipeline.plant import PlantMonitor
from knm.pipeline.stream import EVERY_KIND


class Fleet:
    """It gives only the events of these `kinds`, and saves some of the work for the others."""

    def __init__(self, policy: Policy, kinds: tuple[type, ...] = EVERY_KIND) -> None:
        self._policy, self._kinds = policy, kinds
        self._plants: dict[tuple[str, str], PlantMonitor] = {}

    def handle(self, message: PlantMessage) -> list[Event]:
        key = (message.plant, message.run)
        if key not in self._plants:
            self._plants[key] = PlantMonitor(*key, self._policy, self._kinds)
        events = self._plants[key].handle(message)
        if isinstance(message, EndOfRun):
            del self._plants[key]
        return [each for each in events if type(each) in self._kinds]
