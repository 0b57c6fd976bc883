"""A PostgreSQL server of a test's own, on loopback."""

import os
import pwd
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest
from kafka_broker import free_ports

from support.names import unique_name
from support.waiting import wait_until


class Postgres:
    def __init__(self, folder, port, user, password):
        self._programs, self._folder, self._process = _programs(), Path(folder), None
        self.port, self._address = port, f"postgresql://{user}:{password}@127.0.0.1:{port}"
        # PostgreSQL refuses to run as root.
        self._as = {"user": pwd.getpwnam("nobody").pw_uid} if os.geteuid() == 0 else {}
        secret = self._folder / "password"
        secret.write_text(password)
        for path in (self._folder, secret) if self._as else ():
            os.chown(path, self._as["user"], -1)
        flags = ("-U", user, "--pwfile", secret, "-A", "scram-sha-256", "-E", "UTF8", "--no-sync")
        command = [self._programs / "initdb", "-D", "data", "--no-locale", *flags]
        subprocess.run(command, cwd=folder, check=True, capture_output=True, **self._as)

    def start(self):
        flags = ("-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-F")
        command = [self._programs / "postgres", "-D", "data", *flags]
        self._process = subprocess.Popen(
            command, cwd=self._folder, stderr=subprocess.DEVNULL, **self._as
        )
        wait_until(self._answers, "PostgreSQL to start")

    def stop(self):
        """At once, as in a crash."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()

    def new_database(self, name=None):
        """Its URL."""
        name = name or unique_name("knm")
        with psycopg.connect(f"{self._address}/postgres", autocommit=True) as connection:
            connection.execute(f'CREATE DATABASE "{name}"')
        return f"{self._address}/{name}"

    def _answers(self):
        assert self._process.poll() is None, "PostgreSQL has ended"
        try:
            psycopg.connect(f"{self._address}/postgres").close()
        except psycopg.OperationalError:
            return False
        return True


@contextmanager
def private_postgres(port=None, user="knm", password="a-password-for-tests"):
    with tempfile.TemporaryDirectory(prefix="knm-postgres-") as folder:
        server = Postgres(folder, port or free_ports(1)[0], user, password)
        try:
            server.start()
            yield server
        finally:
            server.stop()


def _programs():
    """Debian keeps the server's programs off the path."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    return Path(found).resolve().parent if found else pytest.skip("PostgreSQL is not installed")
