"""Runs Prometheus Alertmanager on loopback, with clustering off."""

import json
import shutil
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from notify.standins import Receiver
from support.names import free_port
from support.processes import Process
from support.waiting import wait_until

RESOLVE_TIMEOUT_S = 2


def fetch(url, document=None):
    """The status and text of the answer, or None if there is none."""
    data = None if document is None else json.dumps(document).encode()
    request = Request(url, data, {"Content-Type": "application/json"})
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=30) as response:
            return response.status, response.read().decode()
    except OSError as error:
        return getattr(error, "code", None), ""


class Alertmanager:
    """`receiver` gets the notifications that it sends on."""

    def __init__(self, folder, group_wait_s=0):
        self._program = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
        if not self._program:
            pytest.skip("Alertmanager is not installed: apt install prometheus-alertmanager")
        self._folder, self._address = folder, f"127.0.0.1:{free_port()}"
        self.url, self.receiver = f"http://{self._address}", Receiver()
        route = {"group_by": ["plant", "kind"], "group_wait": f"{group_wait_s}s"}
        config = {
            "global": {"resolve_timeout": f"{RESOLVE_TIMEOUT_S}s"},
            "route": route | {"receiver": "local", "group_interval": "300ms"},
            "receivers": [{"name": "local", "webhook_configs": [{"url": self.receiver.url}]}],
        }
        (folder / "alertmanager.yml").write_text(json.dumps(config))

    def start(self):
        self._process = Process(
            self._program,
            f"--config.file={self._folder / 'alertmanager.yml'}",
            f"--storage.path={self._folder / 'alertmanager'}",
            f"--web.listen-address={self._address}",
            "--cluster.listen-address=",
        )
        wait_until(lambda: fetch(f"{self.url}/-/ready")[0] == 200, lambda: repr(self._process))

    def kill(self):
        self._process.kill()

    def firing(self, plant):
        alerts = json.loads(fetch(f"{self.url}/api/v2/alerts")[1])
        return [each for each in alerts if each["labels"]["plant"] == plant]

    def notifications(self, plant):
        return [each for each in self.receiver.taken if each["groupLabels"]["plant"] == plant]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self.receiver.__exit__()
