"""Apicurio Registry on loopback, with its schemas in memory."""

from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from kafka_broker import QUICK_START
from kafka_install import KafkaUnavailableError, install, install_registry

from support.names import free_port
from support.processes import Process
from support.waiting import wait_until
from worker.deployment import get


@contextmanager
def apicurio():
    try:
        jar = install_registry()
    except KafkaUnavailableError as error:
        pytest.skip(str(error))
    port = free_port()
    options = ("-Xmx300m", "-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}")
    url = f"http://127.0.0.1:{port}/apis/ccompat/v6"
    with Process(install().java, *QUICK_START, *options, "-jar", jar) as process:
        wait_until(lambda: get(f"{url}/subjects")[0] == 200, lambda: str(process), 180, 0.3)
        yield SimpleNamespace(url=url, kill=process.kill)
