"""The functions that Kubernetes adds to CEL. One that cannot be sure of Kubernetes' answer raises an error."""

from collections.abc import Callable

from fairshare.cluster.cel import addresses, formats, lists, patterns, urls, values

# By signature. Those that start with a dot are called on their first argument.
FUNCTIONS: dict[str, Callable[..., object]] = (
    values.FUNCTIONS | addresses.FUNCTIONS | formats.FUNCTIONS | lists.FUNCTIONS | patterns.FUNCTIONS | urls.FUNCTIONS
)
