"""A GET to a port on this machine. Like a kubelet's probe, it does not verify the certificate."""

import http.client
import ssl
from contextlib import closing
from typing import NamedTuple

UNVERIFIED = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
UNVERIFIED.check_hostname, UNVERIFIED.verify_mode = False, ssl.CERT_NONE


class Answer(NamedTuple):
    status: int
    text: str
    headers: http.client.HTTPMessage


def get(scheme, address, port, path, headers=None, timeout=10):
    if scheme == "https":
        connection = http.client.HTTPSConnection(address, port, timeout=timeout, context=UNVERIFIED)
    else:
        connection = http.client.HTTPConnection(address, port, timeout=timeout)
    with closing(connection):
        connection.request("GET", path, headers=headers or {})
        response = connection.getresponse()
        return Answer(response.status, response.read().decode(), response.headers)
