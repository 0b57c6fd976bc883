"""A worker that is behind must not take its own lag for a stream's silence."""

import signal
import time

from support.waiting import wait_until
from worker.deployment import Deployment
from worker.traffic import DETECTOR, blocks

SILENCE_S = 2
# `knm`, changed so that SIGUSR1 holds its agents back as a full producer does, until SIGUSR2.
THROTTLED = """
import signal
from knm_agents.worker.producer import EventProducer
from knm_cli.main import main

EventProducer.is_full = False
for number in (signal.SIGUSR1, signal.SIGUSR2):
    signal.signal(number, lambda got, _: setattr(EventProducer, "is_full", got == signal.SIGUSR1))
main()
"""


def test_only_the_silent_stream_alarms_after_the_worker_has_been_behind(kafka, tmp_path):
    settings = {"partitions": 1, "detector": DETECTOR | {"silence": f"{SILENCE_S}s"}}
    with Deployment(kafka, tmp_path, tick="300ms", **settings) as deployment:
        worker = deployment.start_worker(program=("-c", THROTTLED)).wait_ready()
        alive = blocks("a", "alive", rows=5_000, size=1, fault=(0, 0))

        def keep_sending(seconds):
            for _ in range(int(seconds * 10)):
                deployment.send(next(alive))
                time.sleep(0.1)

        deployment.send(next(blocks("a", "dead")), next(alive))
        deployment.wait_for("status", stream="alive")
        worker.signal(signal.SIGUSR1)
        keep_sending(0.5)
        rows = worker.metric("knm_rows_total")
        keep_sending(2 * SILENCE_S)
        assert worker.metric("knm_rows_total") == rows, "it has read nothing meanwhile"
        assert worker.metric("knm_tick_age_seconds") < SILENCE_S, "but its ticks have gone on"

        worker.signal(signal.SIGUSR2)
        wait_until(lambda: keep_sending(0.2) or deployment.events("alarm"), "an alarm")
        keep_sending(1)
        assert worker.metric("knm_rows_total") > rows + 20 * SILENCE_S
        alarms = deployment.events("alarm")
        assert {(each.stream, each.kind) for each in alarms} == {("dead", "no-data")}
