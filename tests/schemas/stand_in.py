"""A stand-in for the part of a Schema Registry's REST interface that Confluent's client uses."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from confluent_kafka.schema_registry import SchemaRegistryClient


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        number = int(self.path.partition("?")[0].removeprefix("/schemas/ids/"))
        if 1 <= number <= len(self.server.schemas):
            self.answer(200, schema=self.server.schemas[number - 1][1])
        else:
            self.answer(404, error_code=40403, message="Schema not found")

    def do_POST(self):
        _, _, subject, *versions = self.path.partition("?")[0].split("/")
        text = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["schema"]
        if versions and (subject, text) not in self.server.schemas:
            self.server.schemas.append((subject, text))
        if (subject, text) in self.server.schemas:
            number = self.server.schemas.index((subject, text)) + 1
            self.answer(200, id=number, subject=subject, version=1, schema=text)
        else:
            self.answer(404, error_code=40401, message="Subject not found")

    def answer(self, code, **body):
        self.server.requests += 1
        if self.server.login and self.headers["Authorization"] != self.server.login:
            code, body = 401, {"error_code": 401, "message": "Unauthorized"}
        if self.server.failing:
            code, body = 500, {"error_code": 50001, "message": "Error in the backend"}
        self.send_response(code)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@contextmanager
def running_registry(tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.schemas, server.requests, server.login, server.failing = [], 0, None, False
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def confluent(kind, registry, *schema):
    config = {"subject.name.strategy": lambda context, _: f"{context.topic}-value"}
    return kind(SchemaRegistryClient({"url": registry.url}), *schema, conf=config)
