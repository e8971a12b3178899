"""Reading requests and writing answers."""

import asyncio
import base64
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TypeVar

import msgspec
from aiohttp import web

from fairshare.kube.stored_json import decode
from fairshare.runtime import timers
from fairshare.runtime.listening import MOST_BYTES

Body = TypeVar("Body")


async def read_body(request: web.Request) -> bytes:
    if (request.content_length or 0) > MOST_BYTES:
        raise web.HTTPRequestEntityTooLarge(MOST_BYTES, request.content_length or 0)
    try:
        async with asyncio.timeout(timers.CALLS.body):
            return await request.read()
    except TimeoutError:
        raise web.HTTPRequestTimeout from None
    except (web.RequestPayloadError, ConnectionError):
        raise web.HTTPBadRequest(text="bad request: the body cannot be read") from None


async def read_json(request: web.Request, decoder: "msgspec.json.Decoder[Body]") -> Body:
    body = await read_body(request)
    with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return decoder.decode(body)
    try:
        # In a thread, because decoding a deeply nested body can take seconds.
        return await asyncio.to_thread(decode, decoder, body)
    except msgspec.DecodeError as error:
        raise web.HTTPBadRequest(text=f"bad request: {error}") from None


def json_response(value: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), content_type="application/json")


def review_response(uid: str, verdict: Mapping[str, object]) -> web.Response:
    """The answer to an AdmissionReview, which allows the request unless the verdict says otherwise."""
    response = {"uid": uid, "allowed": True, **verdict}
    return json_response({"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response})


def refusing(message: str) -> dict[str, object]:
    return {"allowed": False, "status": {"code": 403, "message": message}}


def patching(changes: Sequence[object]) -> dict[str, object]:
    return (
        {"patchType": "JSONPatch", "patch": base64.b64encode(msgspec.json.encode(changes)).decode()} if changes else {}
    )


def routing_to(scheduler: str) -> dict[str, object]:
    return {"op": "add", "path": "/spec/schedulerName", "value": scheduler}
