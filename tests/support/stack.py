"""The services of docker-compose.yml as plain processes.

Only addresses and paths change: each port becomes a free one on loopback, each volume a folder.
"""

import json
import re
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from kafka_broker import free_ports
from kafka_install import cache_directory

from support import ROOT
from support.kafka import private_broker
from support.postgres import private_postgres
from support.processes import KnmProcess, Process, run

TOKEN = "a-token-for-this-test-alone"


def program(*names):
    """The first of `names` on the path, or where `.ci/run` puts it."""
    for name in names:
        if found := shutil.which(name) or shutil.which(name, path=cache_directory() / "tools/bin"):
            return found
    return pytest.skip(f"{names[0]} is not installed: see docs/development.md")


def compose_config(token=TOKEN, check=True):
    files = ("--file", ROOT / "docker-compose.yml", "--env-file", "/dev/null")
    command = (program("docker-compose"), *files, "config", "--format", "json")
    return run(*command, env={"KNM_CONSOLE_TOKEN": token}, check=check)


class Stack(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.services = json.loads(compose_config().stdout)["services"]
        self._folder, self._ports = folder, {}
        self._spare_ports = free_ports(20)
        self._address = re.compile(
            rf"(?<![\w.])(0\.0\.0\.0|127\.0\.0\.1|localhost|{'|'.join(self.services)}):(\d+)"
        )

    def local(self, text, replica=0):
        """`text` with its addresses moved to this machine."""

        def moved(match):
            if match[1] == "postgres":  # its image listens there
                assert match[2] == "5432"
            elif match[1] in self.services:  # that service must be the one that listens there
                assert f"0.0.0.0:{match[2]}" in json.dumps(self.services[match[1]]), match[0]
            if (match[2], replica) not in self._ports:
                self._ports[match[2], replica] = self._spare_ports.pop()
            return f"127.0.0.1:{self._ports[match[2], replica]}"

        return self._address.sub(moved, text)

    def published(self, name):
        """Where the port that a service publishes leads."""
        (port,) = self.services[name]["ports"]
        return self.local(f"{name}:{port['target']}")

    def start_kafka(self):
        properties = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): self.local(value)
            for name, value in self.services["kafka"]["environment"].items()
        }
        assert properties.pop("log.dirs") == self.services["kafka"]["volumes"][0]["target"]
        port = int(self.published("kafka").rpartition(":")[2])
        return self.enter_context(private_broker(port=port, properties=properties, heap="512m"))

    def start_postgres(self):
        given = self.services["postgres"]["environment"]
        port = int(self.local("postgres:5432").rpartition(":")[2])
        server = self.enter_context(
            private_postgres(port, given["POSTGRES_USER"], given["POSTGRES_PASSWORD"])
        )
        return server.new_database(given["POSTGRES_DB"])

    def start(self, name, replica=0, env=None):
        service = self.services[name]
        mounts = {each["target"]: self._mount(each) for each in service.get("volumes", ())}

        def moved(text):
            target = next((each for each in mounts if re.search(f"(^|=){each}", text)), None)
            return text.replace(target, mounts[target]) if target else self.local(text, replica)

        command = [moved(word) for word in service["command"]]
        env = {key: moved(text) for key, text in service.get("environment", {}).items()} | (
            env or {}
        )
        if name == "alertmanager":
            binary = program("prometheus-alertmanager", "alertmanager")
            return self.enter_context(Process(binary, *command, env=env))
        return self.enter_context(KnmProcess(*command, env=env, cwd=self._folder))

    def is_healthy(self, name, replica=0):
        form, interpreter, *arguments = self.services[name]["healthcheck"]["test"]
        assert (form, interpreter) == ("CMD", "python")
        arguments = [self.local(each, replica) for each in arguments]
        return run(sys.executable, *arguments, check=False).returncode == 0

    def _mount(self, volume):
        path = self._folder / Path(volume["source"]).name
        if volume["type"] == "volume":
            path.mkdir(exist_ok=True)
        elif not path.exists():
            path.write_text(self.local(Path(volume["source"]).read_text()))
        return str(path)
