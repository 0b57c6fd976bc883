"""Long work shares the event loop, so that routes answer and rebalances are not held up."""

import asyncio
import time

SLICE_S = 0.01


class TimeSlice:
    """Cooperative scheduling: a task runs for `SLICE_S`, and then lets the others run."""

    def __init__(self) -> None:
        self._began = time.monotonic()

    @property
    def is_over(self) -> bool:
        return time.monotonic() - self._began > SLICE_S

    def restart(self) -> None:
        self._began = time.monotonic()

    async def yield_if_over(self) -> None:
        if self.is_over:
            await asyncio.sleep(0)
            self.restart()
