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
        self._pairs = [first]  # one key pair for each CA, newest first
        self._overlap_until = -math.inf
        self._webhook_authority = first.authority
        self._failed_handshakes = 0
        self._last_error = ""
        self._last_handshake: ssl.SSLObject | ssl.SSLSocket | None = None
        self._build()
        self.webhook = first.context(ssl.Purpose.CLIENT_AUTH, mutual=False)
        self.extender = first.context(ssl.Purpose.CLIENT_AUTH, mutual=True)
        self.metrics = first.context(ssl.Purpose.CLIENT_AUTH, mutual=False)
        # OpenSSL calls these at the start of each handshake, which lets a running server change its certificate.
        self.webhook.sni_callback = self._select_for_api_server
        self.extender.sni_callback = self._select_for_scheduler
        self.metrics.sni_callback = self._select_newest

    async def step(self) -> None:
        try:
            self._adopt(KeyPair.read(self._folder))
            self._last_error = ""
        except InputError as error:
            metrics.ERRORS.labels("certificates").inc()
            if str(error) != self._last_error:
                log.warning("The last good certificate stays: %s", error)
            self._last_error = str(error)
        if -math.inf < self._overlap_until <= self._clock():
            self._overlap_until = -math.inf
            self._build()
        if self._read_bundle and self._webhook_authority != self._pairs[0].authority:
            bundle = await self._read_bundle()
            trusted = (each for each in self._pairs if each.is_trusted_by(bundle))
            self._webhook_authority = next(trusted, self._pairs[0]).authority

    def _adopt(self, new: KeyPair) -> None:
        last = self._pairs[0]
        if new == last:
            return
        new.context(ssl.Purpose.SERVER_AUTH, mutual=True)  # raises if the files do not belong together
        earlier = [each for each in self._pairs if each.authority != new.authority]
        self._pairs = [new, *earlier][:_MOST_AUTHORITIES]
        log.info("Loaded a new certificate")
        if new.authority != last.authority:
            self._overlap_until, self._failed_handshakes = self._clock() + OVERLAP_SECONDS, 0
            log.warning("The CA has changed. Restart the scheduler, which reads it only once, before this operator.")
        self._build()

    def _build(self) -> None:
        pairs, serving = self._pairs, ssl.Purpose.CLIENT_AUTH
        every = b"\n".join(each.authority for each in pairs)
        callers = every if self._clock() < self._overlap_until else pairs[0].authority
        self._webhooks = {each.authority: each.context(serving, mutual=False) for each in pairs}
        self._extenders = [each.context(serving, mutual=True, trusted=callers) for each in pairs]
        self._newest = pairs[0].context(serving, mutual=False)
        self.client = pairs[0].context(ssl.Purpose.SERVER_AUTH, mutual=True, trusted=every)

    def _select_for_api_server(self, handshake: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        handshake.context = self._webhooks.get(self._webhook_authority) or self._webhooks[self._pairs[0].authority]

    def _select_newest(self, handshake: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        handshake.context = self._newest

    def _select_for_scheduler(self, handshake: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        """Picks the certificate for kube-scheduler.

        We cannot tell which CA it read at startup, so after a failed handshake the next certificate is tried.
        """
        last, self._last_handshake = self._last_handshake, handshake
        if last is not None and last is not handshake and last.version() is None:
            self._failed_handshakes += 1
        handshake.context = self._extenders[self._failed_handshakes % len(self._extenders)]
