"""A Faust agent that only counts: `empty_agent.py BROKER TOPIC MESSAGES`.

It prints the messages that it took for each second of CPU time, its start-up left out.
"""

import asyncio
import os
import sys
import tempfile
import time
from typing import Any

import faust


async def count(broker: str, topic: str, messages: int) -> None:
    app = faust.App(
        f"{topic}.empty-{os.getpid()}",  # a new group reads from the start
        broker=f"kafka://{broker}",
        datadir=tempfile.gettempdir(),
        key_serializer="raw",
        value_serializer="raw",
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )

    async def empty(stream: Any) -> None:
        seen, began_s = 0, 0.0
        async for _ in stream:
            seen += 1
            if seen == 1:
                began_s = time.process_time()
            elif seen == messages:
                print((messages - 1) / (time.process_time() - began_s), flush=True)
                os._exit(0)

    app.agent(app.topic(topic, key_type=bytes, value_type=bytes, allow_empty=True))(empty)
    await app.start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(count(sys.argv[1], sys.argv[2], int(sys.argv[3])))
