"""Decodes one object's JSON into its record. A failure affects only that object, never the rest of a list or watch."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import msgspec

from fairshare.cluster.dra.resolver import Watched
from fairshare.cluster.objects.core_v1 import Identity
from fairshare.cluster.parsing.plain_pods import PlainPodObject, read_plain_pod
from fairshare.kube.sources import PODS, Source, cause_of
from fairshare.kube.stored_json import decode


class _AnyObject(msgspec.Struct):
    metadata: Identity = msgspec.field(default_factory=Identity)


class Seen(msgspec.Struct, gc=False):
    """An object in a list or a watch event."""

    key: str
    metadata: Identity
    record: Watched | None  # None if it does not matter, or nothing of it could be read
    fault: str = ""  # why it could not be read in full


def see(source: Source, text: bytes | msgspec.Raw, reader: Callable[[Any], Watched | None] | None = None) -> Seen:
    """Decodes an object, and reports any failure in `fault`. `reader`, if given, replaces the source's reader."""
    try:
        obj = decode(_decoder(source.object_type), text)
        return Seen(source.key(obj), obj.metadata, (reader or source.reader)(obj))
    except Exception as error:  # including a bug in our own reader
        named, record = _AnyObject(), None
        with suppress(Exception):
            named = decode(_decoder(_AnyObject), text)
            record = read_plain_pod(decode(_decoder(PlainPodObject), text)) if source is PODS else None
        return Seen(source.key(named), named.metadata, record, cause_of(error))


@cache
def _decoder(object_type: type) -> "msgspec.json.Decoder[Any]":
    return msgspec.json.Decoder(object_type)
