"""Many plants in one process, with no checkpoint: what a back-test runs."""

from knm.config.policy import Policy
from knm.events import Event
from knm.messages import EndOfRun, PlantMessage
from knm.pipeline.plant import PlantMonitor


class Fleet:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._plants: dict[tuple[str, str], PlantMonitor] = {}

    def handle(self, message: PlantMessage) -> list[Event]:
        key = (message.plant, message.run)
        if key not in self._plants:
            self._plants[key] = PlantMonitor(*key, self._policy)
        events = self._plants[key].handle(message)
        if isinstance(message, EndOfRun):
            del self._plants[key]
        return events
