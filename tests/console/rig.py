"""A console over topics of its own, and a client for it."""

import http.client
import json
import re
from contextlib import contextmanager
from urllib.parse import urlencode, urlsplit

import numpy as np

from knm.events import Scores, VariableRange
from knm_agents.console.service import serve_console
from knm_agents.console.settings import ConsoleSettings
from support import wire
from support.processes import KnmProcess
from support.waiting import wait_until

LIVE = {"plant": "roof", "stream": "a", "run": "live", "replayed": False}
KEY = {"plant": "roof", "stream": "a"}
TOKEN = "0123456789abcdef-token"


def status(**changes):
    ranges = [VariableRange("Vdc", 140.0, 145.0), VariableRange("If", 49.0, 51.0)]
    return wire.status(**LIVE | {"variables": ranges} | changes)


def alarm(**changes):
    return wire.alarm(**LIVE | changes)


def contribution(**changes):
    return wire.contribution(**LIVE | changes)


def scores(first, end, *, start_s=0.0, names=("Vdc", "If"), **changes):
    """One window a second. The norm is the row, and variable k is the row times k + 2."""
    rows = np.arange(first, end)
    columns = {
        "rows": rows,
        "times": start_s + rows,
        "norms": rows * 1.0,
        "ratios": np.full(len(rows), 0.5),
        "values": rows[:, None] * (np.arange(len(names)) + 2.0),
    }
    rest = {"time": start_s + end - 1, "row": end - 1, "lower": 0.25, "upper": 0.75, "names": names}
    return Scores(**LIVE | columns | rest | changes)


class Client:
    def __init__(self, url, token=None):
        self.url = url
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def request(self, path, method="GET", body=None, headers=None):
        """The response, with its bytes as `body`."""
        connection = http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=60)
        try:
            connection.request(method, path, body, self._headers | (headers or {}))
            response = connection.getresponse()
            response.body = response.read()
            return response
        finally:
            connection.close()

    def ask(self, route, **query):
        """The status and the strict JSON of the answer."""
        response = self.request(f"/api/v1/{route}?{urlencode(query, doseq=True)}")
        return response.status, json.loads(response.body, parse_constant=_not_json)

    def get(self, route, **query):
        code, document = self.ask(route, **query)
        assert code == 200, document
        return document

    def whole(self, route, **query):
        """Asks again until the answer is complete."""
        return wait_until(lambda: (found := self.get(route, **query))["complete"] and found, route)

    def command(self, headers=None, **order):
        headers = {"Content-Type": "application/json"} | (headers or {})
        response = self.request("/api/v1/commands", "POST", json.dumps(order), headers)
        return response.status, json.loads(response.body)

    def wait_ready(self):
        wait_until(lambda: self.request("/readyz").status == 200, "the console to load")
        return self


@contextmanager
def running_console(kafka, token=None, archive=None, report=None, **settings):
    with serve_console(kafka, ConsoleSettings(http="0", **settings), archive, report) as console:
        yield Client(console.url, token).wait_ready()


@contextmanager
def console_process(config):
    with KnmProcess("console", "--config", config, "--http", "0") as process:
        process.wait_for_output("Console: ")
        yield process, Client(re.search(r"Console: (\S+)", process.stderr)[1]).wait_ready()


def _not_json(word):
    raise AssertionError(f"{word} is not JSON")
