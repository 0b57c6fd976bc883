"""Local servers that enforce the documented rules of the services they stand in for."""

import email
import email.policy
import json
import re
import socketserver
import threading
import time
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook, WebhookVerificationError

from support.waiting import wait_until

ROUTING_KEY = "0123456789abcdef0123456789abcdef"
SIGNING_SECRET = "whsec_" + "c2lnbmluZy1zZWNyZXQtb2YtdGhlLXRlc3RzIQ=="
SLACK_PATH = "/services/T0000001/B0000001/slacktoken0001"


class _Served:
    def _serve(self, server):
        self._server, self.port = server, server.server_address[1]
        server.daemon_threads = True
        self.taken = []
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()

    def wait_for(self, count):
        wait_until(lambda: len(self.taken) >= count, lambda: f"{count} of {self.taken}")
        return self.taken

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class Receiver(_Served):
    """Takes any JSON. It first gives the answers in `script`, and none while `gate` is shut."""

    def __init__(self, tls=None):
        self.requests = []  # each try: its time, path, headers and body
        self.script = []  # statuses, or tuples of status, text and headers
        self.broken_rules = []
        self.gate = threading.Event()
        self.gate.set()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                status, text, headers = receiver._answer(self.path, self.headers, body)
                self.send_response(status)
                for name, value in (headers | {"Content-Length": len(text.encode())}).items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(text.encode())

            def log_message(self, *_):
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        server.handle_error = lambda *_: None  # a client that has given up
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        self._serve(server)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"

    def _answer(self, path, headers, body):
        self.requests.append((time.monotonic(), path, headers, body))
        if not self.gate.is_set():
            self.gate.wait()
            return 503, "", {}
        if self.script:
            scripted = self.script.pop(0)
            return scripted if isinstance(scripted, tuple) else (scripted, "", {})
        try:
            assert headers["Content-Type"] == "application/json"
            status = self.check(path, headers, body, json.loads(body))
        except (AssertionError, LookupError, ValueError, WebhookVerificationError) as error:
            self.broken_rules.append(repr(error))
            return 400, repr(error), {}
        self.taken.append(json.loads(body))
        return status, "" if status == 204 else "ok", {}

    def check(self, path, headers, body, document):
        return 200

    def _is_paced(self, interval_s):
        return len(self.requests) < 2 or self.requests[-1][0] - self.requests[-2][0] >= interval_s

    def __exit__(self, *_):
        self.gate.set()
        super().__exit__()
        assert not self.broken_rules


class PagerDuty(Receiver):
    """Events API v2. `alerts` holds each alert that was ever opened: its key and its state."""

    def __init__(self):
        super().__init__()
        self.alerts = []

    def check(self, path, headers, body, event):
        assert self._is_paced(0.49), "more than 120 calls a minute"
        assert len(body) <= 512 * 1024
        assert event["routing_key"] == ROUTING_KEY
        assert 0 < len(event["dedup_key"]) <= 255
        action, key = event["event_action"], event["dedup_key"]
        found = [each for each in self.alerts if each[0] == key and each[1] != "resolve"]
        if action == "trigger":
            payload = event["payload"]
            assert 0 < len(payload["summary"]) <= 1024
            assert payload["source"]
            assert payload["severity"] in ("critical", "error", "warning", "info")
            assert "timestamp" not in payload or datetime.fromisoformat(payload["timestamp"])
            if not found:
                self.alerts.append([key, action])
        else:
            assert action in ("acknowledge", "resolve")
            for alert in found:
                alert[1] = action
        return 202


class Slack(Receiver):
    def check(self, path, headers, body, message):
        assert self._is_paced(0.99), "more than one message a second"
        assert path == SLACK_PATH
        *sections, last = message["blocks"]
        texts = [each["text"] for each in (*sections, last) if each["type"] == "section"]
        assert {each["type"] for each in texts} == {"plain_text"}
        for text in (message["text"], *(each["text"] for each in texts)):
            assert 0 < len(text) <= 3000
            assert not re.search(r"[<>]|&(?!amp;|lt;|gt;)", text)
        for element in last.get("elements", []):
            assert re.fullmatch(r"<[^<>|]{1,2970}\|[\w ]+>", element["text"])
        return 200


class SignedWebhook(Receiver):
    """Verifies with the specification's own library."""

    def check(self, path, headers, body, document):
        assert "." not in headers["webhook-id"]
        Webhook(SIGNING_SECRET).verify(body, dict(headers))
        return 204

    @property
    def steps(self):
        return [each["type"].removeprefix("incident.") for each in self.taken]


class MailServer(_Served):
    """As much of SMTP as a client needs to hand over a message."""

    def __init__(self):
        server = self

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                self.wfile.write(b"220 ready\r\n")
                for line in self.rfile:
                    if line.upper().startswith(b"DATA"):
                        self.wfile.write(b"354 go on\r\n")
                        data = b"".join(iter(self.rfile.readline, b".\r\n"))
                        server.taken.append(
                            email.message_from_bytes(data, policy=email.policy.default)
                        )
                    self.wfile.write(
                        b"221 bye\r\n" if line[:4].upper() == b"QUIT" else b"250 ok\r\n"
                    )

        self._serve(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler))
