"""The pages and their files. They are the same for every fleet: all data comes from the API."""

import asyncio
import gzip
import zlib
from dataclasses import dataclass
from functools import cache, cached_property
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


@dataclass
class _File:
    path: Path

    @cached_property
    def packed(self) -> bytes:
        return gzip.compress(self.path.read_bytes(), 6, mtime=0)

    async def serve(self, request: web.Request) -> web.Response:
        packed = await asyncio.to_thread(lambda: self.packed)
        tag = f'W/"{zlib.crc32(packed):x}"'
        headers = {"ETag": tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
        if request.headers.get("If-None-Match") == tag:
            return web.Response(status=304, headers=headers)
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = packed, "gzip"
        else:
            body = await asyncio.to_thread(self.path.read_bytes)
        content_type = _TYPES[self.path.suffix]
        return web.Response(body=body, headers=headers, content_type=content_type, charset="utf-8")


@cache
def page_routes() -> tuple[web.RouteDef, ...]:
    paths = {f"/static/{each.name}": each for each in _STATIC.iterdir() if each.suffix in _TYPES}
    paths |= {"/": _STATIC / "fleet.html", "/stream": _STATIC / "stream.html"}
    paths["/static/plotly.min.js"] = _plotly_js()
    return tuple(web.get(route, _File(path).serve) for route, path in paths.items())


def _plotly_js() -> Path:
    """Found without importing plotly, which is slow."""
    spec = find_spec("plotly")
    path = (
        Path(spec.origin).with_name("package_data") / "plotly.min.js"
        if spec and spec.origin
        else None
    )
    if path is None or not path.is_file():
        raise SettingsError("the console's charts need the package plotly: install knm again")
    return path
