"""The page's query parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from urllib.parse import urlencode

from fairshare.cluster.named_bounds import Owner
from fairshare.errors import InputError

SPANS = {"1h": 3600, "6h": 6 * 3600, "1d": 86400, "7d": 7 * 86400, "30d": 30 * 86400, "90d": 90 * 86400}
_LONGEST = 300  # "team/" and the longest name of an object


@dataclass(frozen=True)
class Query:
    q: str = ""  # part of a name, or exactly "team/NAME" or "namespace/NAME"
    span: str = "6h"
    page: int = 1

    @classmethod
    def read(cls, given: Mapping[str, str]) -> "Query":
        q, span, page = given.get("q", "").strip(), given.get("span") or cls.span, given.get("page") or "1"
        if len(q) > _LONGEST:
            raise InputError(f"q has {len(q)} characters, and may have {_LONGEST}")
        if span not in SPANS:
            raise InputError(f"span must be one of {', '.join(SPANS)}")
        if not (page.isascii() and page.isdigit() and len(page) < 7 and int(page)):
            raise InputError("page must be a whole number from 1 to 999999")
        return cls(q, span, int(page))

    def finds(self, owner: Owner) -> bool:
        return self.names(owner) or self.q.lower() in owner.name.lower()

    def names(self, owner: Owner) -> bool:
        return self.q.lower() in (owner.name.lower(), owner.path.lower())

    def link(self, q: str | None = None, span: str | None = None, page: int = 1) -> str:
        """A link to the page with some parameters changed. It is relative, so that it also works behind a proxy."""
        wanted = replace(self, q=self.q if q is None else q, span=span or self.span, page=page)
        return "?" + urlencode(
            {key: value for key, value in vars(wanted).items() if value != getattr(Query, key)}, safe="/"
        )
