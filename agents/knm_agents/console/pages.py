"""The pages and their files. They are the same for every fleet: all data comes from the API."""

import asyncio
import gzip
import zlib
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

from aiohttp import web

from knm.errors import SettingsError

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def page_routes() -> list[web.RouteDef]:
    paths = {f"/static/{each.name}": each for each in _STATIC.iterdir() if each.suffix in _TYPES}
    paths |= {"/": _STATIC / "fleet.html", "/stream": _STATIC / "stream.html"}
    paths["/static/plotly.min.js"] = _plotly_js()
    return [web.get(route, partial(_serve_file, path)) for route, path in paths.items()]


async def _serve_file(path: Path, request: web.Request) -> web.Response:
    body = await asyncio.to_thread(_gzipped, path)
    tag = f'W/"{zlib.crc32(body):x}"'
    headers = {"ETag": tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
    if request.headers.get("If-None-Match") == tag:
        return web.Response(status=304, headers=headers)
    if "gzip" in request.headers.get("Accept-Encoding", ""):
        headers["Content-Encoding"] = "gzip"
    else:
        body = await asyncio.to_thread(path.read_bytes)
    kind = _TYPES[path.suffix]
    return web.Response(body=body, headers=headers, content_type=kind, charset="utf-8")


@cache
def _gzipped(path: Path) -> bytes:
    return gzip.compress(path.read_bytes(), 6, mtime=0)


def _plotly_js() -> Path:
    spec = find_spec("plotly")  # importing it would be slow
    if spec and spec.origin:
        path = Path(spec.origin).with_name("package_data") / "plotly.min.js"
        if path.is_file():
            return path
    raise SettingsError("the console's charts need the package plotly: install knm again")
