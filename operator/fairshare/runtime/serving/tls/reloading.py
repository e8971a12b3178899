"""Reloads the certificate's files when they change, and presents each caller with a certificate that it trusts.

A new certificate from the same CA replaces the old one at once. When the CA changes, the operator and its callers learn
of it at different times, so the previous certificate is kept too.
"""

import logging
import math
import ssl
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

from fairshare.errors import InputError
from fairshare.runtime import metrics
from fairshare.runtime.serving.tls.key_pair import KeyPair

# Client certificates from an earlier CA are accepted for this long, because a kubelet takes a minute or two to refresh
# the callers' mounted Secrets.
OVERLAP_SECONDS = 600.0
_MOST_AUTHORITIES = 3

log = logging.getLogger(__name__)


class Certificates:
    """The TLS contexts of the operator's servers, and of its calls to the leader.

    `webhook`, `extender` and `metrics` are server contexts, and stay the same objects. `client` is replaced on each
    reload. `read_bundle` reads the webhook's caBundle, and is None in the modes that have no webhook.
    """

    def __init__(
        self,
        folder: Path,
        read_bundle: Callable[[], Awaitable[bytes]] | None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._folder = folder
        self._read_bundle = read_bundle
        self._clock = clock
        first = KeyPair.read(folder)
        self._identities = [first]  # one key pair for each CA, newest first
        self._overlap_until = -math.inf
        self._for_webhook = first.authority
        self._extender_turn = 0
        self._fault = ""
        self._last_handshake: ssl.SSLObject | ssl.SSLSocket | None = None
        self._build()
        self.webhook = first.context(ssl.Purpose.CLIENT_AUTH, mutual=False)
        self.extender = first.context(ssl.Purpose.CLIENT_AUTH, mutual=True)
        self.webhook.sni_callback, self.extender.sni_callback = self._greet_api_server, self._greet_scheduler
        self.metrics = first.context(ssl.Purpose.CLIENT_AUTH, mutual=False)
        self.metrics.sni_callback = self._greet_reader

    async def step(self) -> None:
        try:
            self._adopt(KeyPair.read(self._folder))
            self._fault = ""
        except InputError as error:
            metrics.ERRORS.labels("certificates").inc()
            if str(error) != self._fault:
                log.warning("The last good certificate stays: %s", error)
            self._fault = str(error)
        if -math.inf < self._overlap_until <= self._clock():
            self._overlap_until = -math.inf
            self._build()
        if self._read_bundle and self._for_webhook != self._identities[0].authority:
            bundle = await self._read_bundle()
            trusted = (each for each in self._identities if each.is_trusted_by(bundle))
            self._for_webhook = next(trusted, self._identities[0]).authority

    def _adopt(self, new: KeyPair) -> None:
        last = self._identities[0]
        if new == last:
            return
        new.context(ssl.Purpose.SERVER_AUTH, mutual=True)  # raises if the files do not belong together
        earlier = [each for each in self._identities if each.authority != new.authority]
        self._identities = [new, *earlier][:_MOST_AUTHORITIES]
        log.info("Loaded a new certificate")
        if new.authority != last.authority:
            self._overlap_until, self._extender_turn = self._clock() + OVERLAP_SECONDS, 0
            log.warning("The CA has changed. Restart the scheduler, which reads it only once, before this operator.")
        self._build()

    def _build(self) -> None:
        identities, serving = self._identities, ssl.Purpose.CLIENT_AUTH
        every = b"\n".join(each.authority for each in identities)
        callers = every if self._clock() < self._overlap_until else identities[0].authority
        self._webhooks = {each.authority: each.context(serving, mutual=False) for each in identities}
        self._extenders = [each.context(serving, mutual=True, trusted=callers) for each in identities]
        self._newest = identities[0].context(serving, mutual=False)
        self.client = identities[0].context(ssl.Purpose.SERVER_AUTH, mutual=True, trusted=every)

    def _greet_api_server(self, handshake: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        handshake.context = self._webhooks.get(self._for_webhook) or self._webhooks[self._identities[0].authority]

    def _greet_reader(self, handshake: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        handshake.context = self._newest

    def _greet_scheduler(self, handshake: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        """Picks the certificate for kube-scheduler.

        We cannot tell which CA it read at startup, so after a failed handshake the next certificate is tried.
        """
        last, self._last_handshake = self._last_handshake, handshake
        if last is not None and last is not handshake and last.version() is None:
            self._extender_turn += 1
        handshake.context = self._extenders[self._extender_turn % len(self._extenders)]
