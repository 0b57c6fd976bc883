"""The API's JSON: parsing requests, and writing responses and errors."""

import json
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, TypeVar

from aiohttp import web
from pydantic_core import to_json

from knm.config.section import Section, validated
from knm.errors import KnmError, SettingsError

_ModelT = TypeVar("_ModelT", bound=Section)


class ApiError(Exception):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def reply(document: object, status: int = 200) -> web.Response:
    """Dataclasses become objects, and a number that is not finite becomes null."""
    body = to_json(document, inf_nan_mode="null")
    return web.Response(body=body, status=status, content_type="application/json")


def parsed(model: type[_ModelT], values: Mapping[str, Any]) -> _ModelT:
    try:
        return validated(model, values)
    except SettingsError as error:
        reason = str(error).removeprefix("setting ").replace("no such setting", "unknown")
        raise ApiError(400, reason[:300].encode(errors="replace").decode()) from None


async def json_body(request: web.Request) -> dict[str, Any]:
    # No form can send this type, and another site's script must first pass a CORS preflight.
    if request.content_type != "application/json":
        raise ApiError(415, "send the body with `Content-Type: application/json`")
    try:
        document = json.loads(await request.read())
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise ApiError(400, "the body must be a JSON object")
    return document


@web.middleware
async def errors_as_json(
    request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
) -> web.StreamResponse:
    try:
        return await handler(request)
    except ApiError as error:
        response = reply({"error": str(error)}, error.status)
        if error.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        return response
    except KnmError as error:  # the request was valid, so Kafka has failed
        return reply({"error": str(error)}, 503)
    except web.HTTPClientError as error:
        return reply({"error": error.reason.lower()}, error.status)
