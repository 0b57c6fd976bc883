"""`knm`, changed to kill itself within a checkpoint after SIGUSR1, or within its recovery."""

import os
import random
import signal

from knm_agents.worker.checkpoint.checkpointer import Checkpointer
from knm_agents.worker.checkpoint.restore_partition import PartitionRestorer
from knm_cli.main import main

chance = random.Random(os.environ["CHAOS_SEED"])
writes_left = None
send = Checkpointer._send


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def arm(*_):
    global writes_left
    writes_left = chance.randint(1, 8)


async def send_or_die(self, partition, records):
    global writes_left
    if records and writes_left is not None:
        writes_left -= 1
        if writes_left == 0:
            await send(self, partition, records[: chance.randint(0, len(records))])
            die()
    await send(self, partition, records)


Checkpointer._send = send_or_die
if "CHAOS_DIE_IN_RECOVERY" in os.environ:
    PartitionRestorer.restore_plants = die
signal.signal(signal.SIGUSR1, arm)
main()
