"""Long work shares the event loop, so that routes answer and rebalances are not held up."""

import asyncio
import time

TURN_S = 0.01


class Turns:
    def __init__(self) -> None:
        self._began = time.monotonic()

    @property
    def is_over(self) -> bool:
        return time.monotonic() - self._began > TURN_S

    async def give_way(self, pause_s: float = 0.0) -> None:
        """Lets other tasks run, if this one has had its turn."""
        if self.is_over:
            await asyncio.sleep(pause_s)
            self._began = time.monotonic()
