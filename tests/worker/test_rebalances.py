"""Rows keep coming while the group rebalances, with real workers on Apache Kafka."""

import signal
import time
from pathlib import Path

from support.waiting import wait_until
from worker.deployment import Deployment
from worker.traffic import assert_same_events, blocks, undisturbed

REJOINING = (Path(__file__).with_name("rejoining_worker.py"),)
RESUMING = (Path(__file__).with_name("resuming_worker.py"),)


def takeovers(worker):
    return worker.stderr.count("Ready: ")


def test_a_fetch_that_spans_a_rebalance_loses_no_row(kafka, tmp_path):
    source, sent = blocks("plant", "x", rows=100_000, size=5), []
    with Deployment(kafka, tmp_path, partitions=1) as deployment:
        worker = deployment.start_worker(program=REJOINING).wait_ready()

        def send_until_it_has_rejoined(before):
            sent.append(next(source))
            deployment.send(sent[-1])
            return takeovers(worker) > before

        for _ in range(12):
            before = takeovers(worker)
            worker.signal(signal.SIGUSR1)
            wait_until(lambda n=before: send_until_it_has_rejoined(n), lambda: str(worker))
            time.sleep(0.1)  # so that a fetch is waiting for rows at the next one
        sent += [next(source) for _ in range(100)]
        deployment.send(*sent[-100:])
        deployment.wait_for("alarm", state="cleared")
        assert not deployment.events("status", reason="rows-lost")
        deployment.wait_for_all(expected := undisturbed(sent))
        assert_same_events(deployment.received, expected)


def test_rows_that_wait_for_the_agent_outlast_the_end_of_a_recovery(kafka, tmp_path):
    """Partitions that stay are read while others recover."""
    sent = list(blocks("plant", "x"))
    with Deployment(kafka, tmp_path, partitions=1) as deployment:
        worker = deployment.start_worker(program=RESUMING).wait_ready()
        deployment.send(*sent)
        rows = sum(len(block.times_ns) for block in sent)
        wait_until(lambda: worker.metric("knm_rows_total") == rows, lambda: str(worker), 30)


def test_no_commit_is_sent_into_a_rebalance(kafka, tmp_path):
    """Kafka would refuse it, and aiokafka would answer with another rebalance, again and again."""
    with Deployment(kafka, tmp_path, partitions=2, tick="20ms") as deployment:
        first = deployment.start_worker(program=REJOINING).wait_ready()
        second = deployment.start_worker(program=REJOINING).wait_ready()
        for worker in (first, second) * 3:
            before = takeovers(worker.wait_ready())
            worker.signal(signal.SIGUSR1)
            wait_until(lambda w=worker, n=before: takeovers(w) > n, lambda w=worker: str(w), 20)
        assert "OffsetCommit failed" not in first.stderr + second.stderr
