import asyncio

import msgspec
import pytest
from aiohttp import web

from fairshare.runtime import timers
from fairshare.runtime.listening import MOST_BYTES
from fairshare.runtime.serving.server import read_json
from tests.runtime.stand_ins import Request
from tests.runtime.virtual_time import play


async def broken():
    raise ConnectionResetError


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ({"content_length": MOST_BYTES + 1}, web.HTTPRequestEntityTooLarge),
        ({"read": lambda: asyncio.sleep(timers.CALLS.body + 1, b"1")}, web.HTTPRequestTimeout),
        ({"read": broken}, web.HTTPBadRequest),
        ({"read": Request("not a number").read}, web.HTTPBadRequest),
    ],
)
def test_a_bad_request_gets_the_status_that_says_why(fault, error):
    request, decoder = Request(1), msgspec.json.Decoder(int)
    assert play(read_json(request, decoder)) == 1
    vars(request).update(fault)
    with pytest.raises(error):
        play(read_json(request, decoder))
