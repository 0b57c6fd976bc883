"""Steady traffic through real workers, and the faults that are done to them meanwhile."""

import itertools
import random
import signal
import threading
import time
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka import KafkaException
from kafka_broker import KafkaBroker

from knm.messages import Command
from knm_cli.flags import DetectorFlags
from knm_cli.publishing import SimulationFlags, simulated_sources
from knm_schemas.codec import Codec
from knm_schemas.kafka.clients import new_admin
from support.processes import KnmProcess
from support.waiting import wait_until
from worker.memory import Owner, Topics
from worker.traffic import (
    assert_same_events,
    blocks,
    mixed,
    plain,
    plant_run,
    solar_run,
    undisturbed,
)

_MINED_WORKER = (Path(__file__).with_name("crashing_worker.py"),)
_ROOMY = 1_048_588  # Kafka's default for max.message.bytes
_HANG = (lambda node: node.signal(signal.SIGSTOP), lambda node: node.signal(signal.SIGCONT))
TICK = "500ms"
SIMULATION = {"kind": "synthetic", "plants": 3, "faulty": 2}


class Traffic(threading.Thread):
    """Overlapping runs, so that some stream is always learning and some other alarming.

    Some are solar plants, whose streams share a watermark. A live plant goes on throughout:
    it takes commands, and one of its streams falls silent.
    """

    def __init__(self, deployment, seed):
        super().__init__(daemon=True)
        self.replayed = []
        self.commands = 0
        self._deployment, self._seed = deployment, seed
        self._stop_asked = threading.Event()

    def run(self):
        live = blocks("live-plant", "steady", seed=self._seed, rows=200_000)
        self._deployment.send(next(blocks("live-plant", "silent")), wait=False)
        runs = []
        for step in itertools.count():
            stopping = self._stop_asked.wait(0.15)
            if step % 15 == 0:
                runs.append((iter(plant_run(f"plant-{step}", "r", seed=(self._seed, step))), 1))
            if step % 100 == 0:
                runs.append((iter(solar_run(f"solar-{step}", "r", seed=(self._seed, step))), 8))
            due = mixed(*(itertools.islice(run, None if stopping else pace) for run, pace in runs))
            self.replayed += due
            self._deployment.send(*due, next(live), wait=False)
            if step % 40 == 39:
                self.commands += 1
                action = ("mute", "unmute", "relearn", "accept")[self.commands % 4]
                where = {"plant": "live-plant", "stream": "steady"}
                command = Command(id=f"command-{step}", action=action, until=4e9, **where)
                self._deployment.send(command, topic="control", wait=False)
            if stopping:
                return

    def finish(self):
        self._stop_asked.set()
        self.join()
        self._deployment.flush()


class FaultInjector:
    """Each fault leaves one worker running, and ends once that worker is making progress."""

    def __init__(self, deployment, broker, policy, seed):
        self.deployment, self.broker, self.policy = deployment, broker, policy
        self.chance = random.Random(seed)
        self.simulated = []
        self.worker = self._start().wait_ready()
        self.traffic = Traffic(deployment, seed)
        self.traffic.start()
        self._await_progress(self.worker)

    def inject(self, fault):
        time.sleep(self.chance.uniform(0, 1))
        getattr(self, fault)()
        self._await_progress(self.worker)

    def kill(self):
        self.worker.kill()
        self.worker = self._start()

    def kill_in_checkpoint(self):
        self.worker.signal(signal.SIGUSR1)
        assert self.worker.wait() == -signal.SIGKILL, self.worker
        self.worker = self._start()

    def kill_in_recovery(self):
        self.worker.kill()
        doomed = self._start(CHAOS_DIE_IN_RECOVERY=1)
        assert doomed.wait(180) == -signal.SIGKILL, doomed
        self.worker = self._start()

    def terminate(self):
        assert self.worker.terminate() == 0, self.worker
        self.worker = self._start()

    def scale_out_and_in(self):
        workers = [self.worker, self._start(), self._start()]
        self._await_sharing(workers)
        self.chance.shuffle(workers)
        self.worker, killed, stopped = workers
        killed.kill()
        time.sleep(self.chance.uniform(0, 3))
        assert stopped.terminate() == 0, stopped

    def pause(self):
        paused, successor = self.worker, self._start()
        self._await_sharing([paused, successor])
        paused.signal(signal.SIGSTOP)
        wait_until(lambda: self._members() == 1, "the paused worker's session to end", 120, 0.3)
        self._await_progress(successor)
        paused.signal(signal.SIGCONT)
        self._await_sharing([paused, successor])
        successor.kill()

    def restart_broker(self):
        self.broker.stop()
        self.broker.start()

    def kill_broker(self):
        self.broker.kill()
        self.broker.start()

    def kill_node(self):
        with self._node_out(KafkaBroker.kill, KafkaBroker.start):
            self._await_progress(self.worker)

    def hang_node(self):
        with self._node_out(*_HANG):
            self._await_progress(self.worker)

    def hang_node_and_kill(self):
        with self._node_out(*_HANG):
            self.kill()
            self._await_progress(self.worker)

    def hang_cluster(self):
        for node in self.broker.nodes:
            node.signal(signal.SIGSTOP)
        time.sleep(12)
        for node in self.broker.nodes:
            node.signal(signal.SIGCONT)
        self._await_replicas()

    def rolling_restart(self):
        for node in self.broker.nodes:
            node.restart()
            self._await_replicas()

    @contextmanager
    def _node_out(self, stop, start):
        node = self.chance.choice(self.broker.nodes)
        stop(node)
        try:
            time.sleep(3)
            yield
        finally:
            start(node)
        self._await_replicas()

    def _await_replicas(self):
        def are_in_sync():
            try:
                cluster = new_admin(self.deployment.kafka).list_topics(timeout=5)
            except KafkaException:
                return False
            partitions = [p for topic in cluster.topics.values() for p in topic.partitions.values()]
            return len(cluster.brokers) == 3 and all(len(each.isrs) == 3 for each in partitions)

        wait_until(are_in_sync, "every replica to catch up", 180, 1)

    def refuse_state(self):
        self._refuse("state")

    def refuse_events(self):
        self._refuse(self.chance.choice(["alarms", "contributions", "status", "scores"]))

    def kill_producer(self):
        run = f"simulation-{len(self.simulated)}"
        flags = [part for name, value in SIMULATION.items() for part in (f"--{name}", value)]
        command = ("simulate", *flags, "--config", self.deployment.config, "--run", run)
        with KnmProcess(*command, "--speed", 200):
            self.deployment.wait_for("status", run=run, reason="learned")
        with KnmProcess(*command, "--speed", "max") as resumed:
            assert resumed.wait() == 0, resumed
        detector = DetectorFlags(config=self.deployment.config)
        sources = simulated_sources(SimulationFlags(**SIMULATION), detector, run)
        self.simulated += mixed(*sources.plants.values())

    def check(self):
        """Returns how many events there were, and how many of them came more than once."""
        deployment = self.deployment
        self.traffic.finish()
        replays = undisturbed([*self.traffic.replayed, *self.simulated], self.policy)
        deployment.wait_for_all(replays)
        deployment.wait_for("alarm", plant="live-plant", stream="silent", kind="no-data")

        def commands_applied():
            return len(deployment.events("status", plant="live-plant", reason="command"))

        wait_until(
            lambda: commands_applied() >= self.traffic.commands, "the commands to take effect", 120
        )
        deployment.send(Command(id="end", action="retire", plant="live-plant"))
        deployment.wait_for("status", plant="live-plant", state="retired")
        assert self.worker.terminate() == 0, self.worker

        # The live plant's events depend on where ticks and commands fell in the log.
        expected = replays | self._reread_log("live-plant")
        deployment.wait_for_all(expected)
        assert_same_events(deployment.received, expected)
        assert commands_applied() == self.traffic.commands + 2  # once each, and the two retirements
        assert not deployment.rejected
        assert deployment.events("alarm", plant="solar-0", kind="fault")
        return len(expected), len(deployment.received) - len(expected)

    def _reread_log(self, plant):
        deployment = self.deployment
        reader, ends = deployment.reader("samples"), deployment.end_offsets("samples")
        logs = [[] for _ in ends]

        def read():
            for record in reader.consume(1000, 0.1):
                logs[record.partition()].append(Codec().decode_sample(record.value()))
            return all(len(log) >= end for log, end in zip(logs, ends, strict=True))

        wait_until(read, "the whole log", 120)
        topics = Topics()
        for log in logs:
            ours = [each for each in log if getattr(each[0], "plant", plant) == plant]
            Owner(topics, self.policy, tick=TICK).read(ours)
        return {key: plain(event) for key, event in topics.received}

    def _start(self, **env):
        env["CHAOS_SEED"] = self.chance.random()
        return self.deployment.start_worker(program=_MINED_WORKER, env=env)

    def _members(self):
        group = f"{self.deployment.kafka.prefix}.worker"
        admin = new_admin(self.deployment.kafka)  # an old one may hang after a broker's restart
        try:
            described = admin.describe_consumer_groups([group], request_timeout=5)[group].result()
        except KafkaException:
            return None
        return len(described.members) if described.state.name == "STABLE" else None

    def _await_sharing(self, workers):
        wait_until(lambda: self._members() == len(workers), "all the workers to join", 180, 0.3)
        for worker in workers:
            worker.wait_ready()
        time.sleep(1)

    def _await_progress(self, worker):
        """Until it has read new rows and saved a checkpoint."""
        for name in ("knm_rows_total", "knm_checkpoint_bytes_total"):
            before = worker.wait_ready().metric(name)

            def has_grown(name=name, before=before):
                assert worker.running, worker
                return (worker.metric(name) or 0) > before

            wait_until(has_grown, lambda: f"progress from {worker}", 120, 0.2)

    def _refuse(self, kind):
        self.deployment.set_topic(kind, "max.message.bytes", 10)
        assert self.worker.wait() == 1, self.worker
        self.deployment.set_topic(kind, "max.message.bytes", _ROOMY)
        assert f"refused a write to {self.deployment.kafka.topic(kind)}" in self.worker.stderr
        self.worker = self._start()
