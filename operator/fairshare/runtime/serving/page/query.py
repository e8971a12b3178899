"""The page's query parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import urlencode

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.objects.annotations import parse_duration
from fairshare.errors import InputError

SPANS = ("1h", "6h", "1d", "7d", "30d", "90d")  # those that have a link
_LONGEST = 300  # "team/" and the longest name of an object


@dataclass(frozen=True)
class Query:
    q: str = ""  # part of a name, or exactly "team/NAME" or "namespace/NAME"
    span: str = "6h"
    page: int = 1
    pool: str = ""  # the only pool whose timeline is shown
    ignored: tuple[str, ...] = ()  # what is wrong with each parameter that could not be used

    @classmethod
    def read(cls, given: Mapping[str, str]) -> "Query":
        """A parameter that is not valid gets its default, so that the reader still has a page to go on from."""
        q, span, page = (given.get(key, "").strip() or str(getattr(cls, key)) for key in ("q", "span", "page"))
        ignored = []
        if len(q) > _LONGEST:
            ignored.append(f"q is ignored: it has {len(q)} characters, and may have {_LONGEST}")
            q = cls.q
        try:
            parse_duration(span)
        except InputError as error:
            ignored.append(f"span is ignored: {error}")
            span = cls.span
        if not (page.isascii() and page.isdigit() and len(page) < 7 and int(page)):
            ignored.append("page is ignored: it must be a whole number from 1 to 999999")
            page = str(cls.page)
        return cls(q, span, int(page), given.get("pool", cls.pool), tuple(ignored))

    @property
    def seconds(self) -> float:
        return parse_duration(self.span)

    def finds(self, owner: Owner) -> bool:
        return self.names(owner) or self.q.lower() in owner.name.lower()

    def names(self, owner: Owner) -> bool:
        return self.q.lower() in (owner.name.lower(), owner.path.lower())

    def link(self, q: str | None = None, span: str | None = None, page: int = 1, pool: str | None = None) -> str:
        """A link to the page with some parameters changed. It is relative, so that it also works behind a proxy."""
        wanted = {"q": self.q if q is None else q, "span": span or self.span, "page": page}
        # Another team or namespace may not use this pool, so a link to one shows all pools again.
        wanted["pool"] = pool if pool is not None else self.pool if q is None else Query.pool
        return "?" + urlencode({key: value for key, value in wanted.items() if value != getattr(Query, key)}, safe="/")

    def reload_after(self, seconds: int) -> str:
        """The value of a Refresh header.

        It names the address, since a browser whose own address has a fragment would only scroll there and load nothing.
        """
        return f"{seconds}; url={self.link(page=self.page)}"
