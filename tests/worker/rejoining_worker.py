"""`knm worker`, but SIGUSR1 makes it join its group again, as when another worker comes or goes."""

import signal

from knm_agents.worker.faust.patches import _ConsumerThread
from knm_cli.main import main

start = _ConsumerThread.on_start
threads = []


async def on_start(thread):
    await start(thread)
    threads.append(thread)


def rejoin(*_):
    for each in threads:
        each.thread_loop.call_soon_threadsafe(each._consumer._coordinator.request_rejoin)


if __name__ == "__main__":
    _ConsumerThread.on_start = on_start
    signal.signal(signal.SIGUSR1, rejoin)
    main()
