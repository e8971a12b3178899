"""The three files of a TLS Secret, and the contexts made from them."""

import ssl
import tempfile
from codecs import BOM_UTF8
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Self

from fairshare.errors import InputError
from fairshare.runtime.serving.tls.authority import Authority

_FILES = ("ca.crt", "tls.crt", "tls.key")


@dataclass(frozen=True)
class KeyPair:
    """The files' contents, kept in memory so that they stay usable after the files are replaced."""

    authority: bytes
    chain: bytes = field(repr=False)  # the certificate and its key

    @classmethod
    def read(cls, folder: Path) -> Self:
        try:
            authority, certificate, key = ((folder / name).read_bytes().removeprefix(BOM_UTF8) for name in _FILES)
        except OSError as error:
            raise InputError(f"cannot load ca.crt, tls.crt and tls.key from {folder}: {error}") from error
        return cls(authority, certificate + b"\n" + key)

    def context(self, purpose: ssl.Purpose, *, mutual: bool, trusted: bytes = b"") -> ssl.SSLContext:
        """A TLS context that trusts the CAs in `trusted`, or else this pair's own CA, and never the system's."""
        try:
            context = _trusting(trusted or self.authority, purpose)
            with tempfile.NamedTemporaryFile() as file:
                file.write(self.chain)
                file.flush()
                # Without a password, OpenSSL would prompt at the terminal for an encrypted key.
                context.load_cert_chain(file.name, password="")
        except OSError as error:
            raise InputError(f"cannot load ca.crt, tls.crt and tls.key: {error}") from error
        if mutual:
            context.verify_mode = ssl.CERT_REQUIRED
        return context

    @lru_cache(maxsize=8)  # noqa: B019  (it is called every second, and a handshake blocks the event loop)
    def is_trusted_by(self, authorities: bytes) -> bool:
        """Whether a client with these CAs accepts this certificate, tested by a TLS handshake in memory."""
        to_server, to_client = ssl.MemoryBIO(), ssl.MemoryBIO()
        server = self.context(ssl.Purpose.CLIENT_AUTH, mutual=False).wrap_bio(to_server, to_client, server_side=True)
        try:
            caller = _trusting(authorities, ssl.Purpose.SERVER_AUTH)
            caller.check_hostname = False
            client = caller.wrap_bio(to_client, to_server)
            for side in (client, server) * 3:
                with suppress(ssl.SSLWantReadError):
                    side.do_handshake()
        except ssl.SSLError:
            return False
        return client.version() is not None


def self_signed(name: str) -> ssl.SSLContext:
    """A context for a server that was given no certificate, so that callers' tokens are at least encrypted."""
    files = Authority(name).issue(name, ["localhost"])
    return KeyPair(files["ca.crt"], files["tls.crt"] + files["tls.key"]).context(ssl.Purpose.CLIENT_AUTH, mutual=False)


def _trusting(authorities: bytes, purpose: ssl.Purpose) -> ssl.SSLContext:
    serving = purpose == ssl.Purpose.CLIENT_AUTH
    # Not the default context: Helm's certificates have no key identifiers, which that demands from Python 3.13.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if serving else ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(cadata=authorities.decode("ascii", errors="ignore") + "\n")
    if serving:  # no session tickets: a client could resume its session after we stop trusting its CA
        context.options |= ssl.OP_NO_TICKET
        context.num_tickets = 0
    return context
