"""How long the client of the API server waits, in seconds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RequestTimeouts:
    connect: float = 10.0
    usual: float = 30.0
    page: float = 60.0  # one page of a list; the API server's own limit on a request
    lease: float = 4.0  # short, so that a leader can try again before it has to stop leading
    retry: float = 0.25  # before a command repeats a failed request; it doubles each time
    longest_retry: float = 5.0


@dataclass(frozen=True)
class LoginTimeouts:
    reread: float = 60.0  # token and certificate files are rotated in place, so they are read again this often
    expiry_margin: float = 30.0  # a login is renewed this long before it expires, so that none expires on its way


REQUESTS = RequestTimeouts()
LOGIN = LoginTimeouts()
