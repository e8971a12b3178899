"""Lets in only the callers whom the API server knows and permits, as kube-scheduler does for its metrics.

A TokenReview says who holds a token, and a SubjectAccessReview says whether they may get a non-resource URL.
"""

import asyncio
import hashlib
import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from fairshare import names
from fairshare.kube.api import Api, ApiError
from fairshare.runtime import metrics, timers

TOKEN_REVIEWS = "/apis/authentication.k8s.io/v1/tokenreviews"
ACCESS_REVIEWS = "/apis/authorization.k8s.io/v1/subjectaccessreviews"
MOST_AT_ONCE = 4  # reviews in progress
MOST_PER_ADDRESS = 4  # reviews running or waiting, so that one caller's bad tokens cannot crowd out other callers

_Status = TypeVar("_Status")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Refusal:
    status: int
    why: str

    def response(self) -> web.Response:
        headers = {"WWW-Authenticate": "Bearer"} if self.status == 401 else {}
        return web.Response(status=self.status, text=f"{self.why}\n", headers=headers)


_NO_TOKEN = _Refusal(401, "Send a Kubernetes token as `Authorization: Bearer TOKEN`, or run `fairshare page`.")
_BAD_TOKEN = _Refusal(401, "The API server does not accept this token.")
_BUSY = _Refusal(429, "Too many tokens from this address are being checked at once.")
_UNCHECKED = _Refusal(503, "The API server could not be asked about this token. The operator's log says why.")


@dataclass(frozen=True)
class _Question:
    token: str = field(repr=False)
    audience: str | None  # None is the API server's own
    url: str


class _User(msgspec.Struct):
    username: str = ""
    uid: str = ""
    groups: list[str] | None = None
    extra: dict[str, list[str]] | None = None


class _TokenStatus(msgspec.Struct):
    authenticated: bool = False
    user: _User = msgspec.field(default_factory=_User)
    audiences: list[str] | None = None


class _AccessStatus(msgspec.Struct):
    allowed: bool = False


class _Review(msgspec.Struct):
    status: msgspec.Raw


class Callers:
    def __init__(self, api: Api, clock: Callable[[], float] = time.monotonic) -> None:
        self._api, self._clock = api, clock
        # Cached reviews and their expiry times, by a hash of the question, oldest first. Requests with the same
        # question share one review, even while it is still running.
        self._reviews: dict[bytes, tuple[float, asyncio.Task[_Refusal | None]]] = {}
        self._turns = asyncio.Semaphore(MOST_AT_ONCE)
        self._pending: Counter[str | None] = Counter()
        self._fault = ""

    def guard(self, url: str, handler: Handler) -> Handler:
        """Wraps `handler` so that it serves only callers whom RBAC allows to get the non-resource URL `url`."""

        async def guarded(request: web.Request) -> web.StreamResponse:
            question = _question(request, url)
            refusal = await self._answer(question, request.remote) if question else _NO_TOKEN
            return refusal.response() if refusal else await handler(request)

        return guarded

    async def _answer(self, question: _Question, address: str | None) -> _Refusal | None:
        now, key = self._clock(), hashlib.sha256(msgspec.json.encode(question)).digest()
        while self._reviews and self._reviews[oldest := next(iter(self._reviews))][0] <= now:
            del self._reviews[oldest]
        if key not in self._reviews:
            if self._pending[address] >= MOST_PER_ADDRESS:
                return _BUSY
            self._pending[address] += 1
            self._reviews[key] = now + timers.REVIEWS.cache, asyncio.create_task(self._in_turn(question, address))
        refusal = await asyncio.shield(self._reviews[key][1])
        if refusal is _UNCHECKED:  # the review itself failed, so do not cache the result
            self._reviews.pop(key, None)
        return refusal

    async def _in_turn(self, question: _Question, address: str | None) -> _Refusal | None:
        try:
            async with asyncio.timeout(timers.REVIEWS.timeout), self._turns:
                try:
                    refusal, self._fault = await self._review(question), ""
                except (ApiError, msgspec.DecodeError) as error:
                    refusal = self._unchecked(str(error))
                if refusal:
                    await asyncio.sleep(timers.REVIEWS.after_refusal)
                return refusal
        except TimeoutError:
            return self._unchecked("the review did not end in time")
        finally:
            self._pending -= Counter([address])

    async def _review(self, question: _Question) -> _Refusal | None:
        audiences = [question.audience] if question.audience else None
        login = await self._create(TOKEN_REVIEWS, {"token": question.token, "audiences": audiences}, _TokenStatus)
        if not login.authenticated or (question.audience and question.audience not in (login.audiences or ())):
            return _BAD_TOKEN
        user = login.user
        asked = {"user": user.username, "uid": user.uid, "groups": user.groups, "extra": user.extra}
        attributes = {"nonResourceAttributes": {"verb": "get", "path": question.url}}
        if (await self._create(ACCESS_REVIEWS, asked | attributes, _AccessStatus)).allowed:
            return None
        return _Refusal(403, f"{user.username} may not get the non-resource URL {question.url}.")

    async def _create(self, path: str, spec: object, status: type[_Status]) -> _Status:
        review = msgspec.json.decode(await self._api.request("POST", path, body={"spec": spec}), type=_Review)
        return msgspec.json.decode(review.status, type=status)

    def _unchecked(self, fault: str) -> _Refusal:
        metrics.ERRORS.labels("callers").inc()
        if fault != self._fault:
            log.warning("Callers of the page and the metrics are refused, since they cannot be checked: %s", fault)
        self._fault = fault
        return _UNCHECKED


def _question(request: web.Request, url: str) -> _Question | None:
    """Reads the caller's token.

    The API server's proxy drops `Authorization`, so `fairshare page` uses its own header.
    """
    if token := request.headers.get(names.PAGE_TOKEN_HEADER):
        audience = names.PAGE_AUDIENCE
    else:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        token, audience = token.strip() if scheme.lower() == "bearer" else "", None
    return _Question(token, audience, url) if token and token.isascii() else None
