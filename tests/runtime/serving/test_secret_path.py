from aiohttp import web

from fairshare.runtime.serving.secret_path import SecretPath
from tests.runtime.stand_ins import Request
from tests.runtime.virtual_time import play


def test_only_the_path_that_the_webhook_is_now_configured_with_is_served():
    configured = iter(["/route/first", "/route/second", None])

    async def read():
        return next(configured)

    async def handler(_):
        return "served"

    def served(path):
        try:
            return play(route.handler(Request({}, path))) == "served"
        except web.HTTPNotFound:
            return False

    secret, seen = SecretPath(read), []
    route = secret.around(web.post("/route", handler))
    assert not served("/route/first")
    for _ in range(3):
        play(secret.step())
        seen.append([path for path in ("/route/first", "/route/second", "/route/é") if served(path)])
    assert seen == [["/route/first"], ["/route/second"], []]
