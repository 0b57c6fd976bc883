"""Apache Kafka (KRaft) on loopback, for `make kafka`, tests and benchmarks."""

import argparse
import base64
import signal
import socket
import struct
import subprocess
import sys
import time
import uuid
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from kafka_install import KafkaUnavailableError, cache_directory, install

_HOST = "127.0.0.1"
_START_TIMEOUT_S = 180
# The quick compiler alone halves the start-up, at some cost in peak throughput.
QUICK_START = ("-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")
_PROPERTIES = {
    "node.id": "1",
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.num.partitions": "1",
    "offsets.topic.replication.factor": "1",
    "transaction.state.log.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "1000",
    # A killed broker can register again only once its last session has run out.
    "broker.heartbeat.interval.ms": "500",
    "broker.session.timeout.ms": "6000",
    "log.cleaner.backoff.ms": "1000",
    "log.cleaner.dedupe.buffer.size": str(8 << 20),
    "log.index.size.max.bytes": str(1 << 20),
    "num.network.threads": "2",
    "num.io.threads": "2",
}


def free_ports(count: int) -> list[int]:
    """Different loopback ports on which nothing listens."""
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((_HOST, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


def new_cluster_id() -> str:
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


class KafkaBroker:
    """A broker whose data lives in `directory`. It keeps its ports and data across restarts.

    `listeners` adds listeners by name and security protocol, `properties` overrides the broker's
    settings, and `scram_users` holds passwords for SCRAM-SHA-256 and SCRAM-SHA-512.
    """

    def __init__(
        self,
        directory: Path,
        *,
        port: int | None = None,
        listeners: Mapping[str, str] | None = None,
        properties: Mapping[str, object] | None = None,
        scram_users: Mapping[str, str] | None = None,
        heap: str = "256m",
        java_options: tuple[str, ...] = QUICK_START,
        cluster_id: str | None = None,
    ) -> None:
        self.directory = Path(directory)
        self.log_path = self.directory / "broker.log"
        self._protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **(listeners or {})}
        self._ports = dict(zip(self._protocols, free_ports(len(self._protocols)), strict=True))
        if port is not None:
            self._ports["PLAINTEXT"] = port
        self.properties = dict(properties or {})
        self._cluster_id = cluster_id or new_cluster_id()
        self._scram_users = dict(scram_users or {})
        self._java_options = (f"-Xmx{heap}", *java_options)
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def bootstrap(self) -> str:
        return self.address("PLAINTEXT")

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def address(self, listener: str) -> str:
        return f"{_HOST}:{self._ports[listener]}"

    def start(self) -> Self:
        """Return once the broker serves clients."""
        if self.running:
            return self
        self.directory.mkdir(parents=True, exist_ok=True)
        self._check_port()
        settings = self._write_settings()
        if not (self.directory / "data" / "meta.properties").exists():
            self._format(settings)
        self._process = self._java("kafka.Kafka", str(settings))
        try:
            self._await_service()
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self) -> None:
        """Shut down in good order."""
        if self._process is not None:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(60)
            self.kill()

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def signal(self, number: int) -> None:
        """SIGSTOP makes it hang with its connections open, until SIGCONT."""
        assert self._process is not None
        self._process.send_signal(number)

    def restart(self) -> None:
        self.stop()
        self.start()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()

    def _check_port(self) -> None:
        # Otherwise another broker on the port would pass for this one.
        try:
            socket.create_server((_HOST, self._ports["PLAINTEXT"])).close()
        except (OSError, OverflowError) as error:
            raise RuntimeError(f"cannot listen on {self.bootstrap}: {error}") from None

    def _write_settings(self) -> Path:
        addresses = {name: f"{name}://{self.address(name)}" for name in self._protocols}
        properties = _PROPERTIES | {
            "log.dirs": (self.directory / "data").resolve(),
            "controller.quorum.voters": f"1@{self.address('CONTROLLER')}",
            "listeners": ",".join(addresses.values()),
            "advertised.listeners": ",".join(addresses.values()),
            "listener.security.protocol.map": ",".join(map(":".join, self._protocols.items())),
            **self.properties,
        }
        path = self.directory / "server.properties"
        lines = "".join(f"{name}={value}\n" for name, value in properties.items())
        # Java reads this file as Latin-1 with \uXXXX escapes.
        path.write_bytes(lines.encode("latin-1", "backslashreplace"))
        return path

    def _format(self, settings: Path) -> None:
        users = [
            f"--add-scram=SCRAM-SHA-{bits}=[name={name},password={password}]"
            for name, password in self._scram_users.items()
            for bits in (256, 512)
        ]
        arguments = ["format", f"--cluster-id={self._cluster_id}", f"--config={settings}", *users]
        if self._java("kafka.tools.StorageTool", *arguments).wait():
            raise self._failure("could not format its storage")

    def _java(self, *arguments: str) -> subprocess.Popen[bytes]:
        installation = install()
        command = [
            str(installation.java),
            *self._java_options,
            "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
            "-Dorg.slf4j.simpleLogger.showDateTime=true",
            "-cp",
            f"{installation.jars}/*",
            *arguments,
        ]
        with self.log_path.open("ab") as log:
            return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def _await_service(self) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not self._lists_a_broker():
            if not self.running:
                raise self._failure("stopped while starting")
            if time.monotonic() > deadline:
                raise self._failure(f"did not start in {_START_TIMEOUT_S} s")
            time.sleep(0.1)

    def _lists_a_broker(self) -> bool:
        """Ask for Metadata (API 3, version 1) of no topics, and count the brokers in the answer."""
        request = struct.pack(">hhihi", 3, 1, 0, -1, 0)
        try:
            with socket.create_connection((_HOST, self._ports["PLAINTEXT"]), 2) as connection:
                connection.sendall(struct.pack(">i", len(request)) + request)
                with connection.makefile("rb") as answer:
                    _size, _correlation, brokers = struct.unpack(">iii", answer.read(12))
        except (OSError, struct.error):
            return False
        return bool(brokers)

    def _failure(self, what: str) -> RuntimeError:
        ending = self.log_path.read_text(errors="replace")[-2000:]
        return RuntimeError(f"Apache Kafka {what}. The end of {self.log_path}:\n{ending}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Run Apache Kafka on loopback until Ctrl-C.")
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--data", type=Path, help="where topics are kept between runs")
    parser.add_argument("--fetch", action="store_true", help="only fetch what it needs")
    given = parser.parse_args()
    directory = given.data or cache_directory() / f"broker-{given.port}"
    broker = KafkaBroker(directory, port=given.port, heap="1g", java_options=())
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        install()
        if given.fetch:
            return
        broker.start()
        print(f"Apache Kafka is on {broker.bootstrap}, with its data in {directory}", flush=True)
        while broker.running:
            time.sleep(0.5)
        sys.exit(f"Apache Kafka stopped: see {broker.log_path}")
    except KeyboardInterrupt:
        pass
    except (KafkaUnavailableError, RuntimeError) as error:
        sys.exit(str(error))
    finally:
        broker.stop()


if __name__ == "__main__":
    main()
