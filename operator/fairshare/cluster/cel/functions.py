"""The functions that Kubernetes adds to CEL. One that cannot be sure of Kubernetes' answer raises an error."""

from collections.abc import Callable

from fairshare.cluster.cel import addresses, formats, lists, patterns, urls, values

# The keys are signatures: name, argument types, result type. A name with a leading dot is a method of its first
# argument.
FUNCTIONS: dict[str, Callable[..., object]] = (
    values.FUNCTIONS | addresses.FUNCTIONS | formats.FUNCTIONS | lists.FUNCTIONS | patterns.FUNCTIONS | urls.FUNCTIONS
)
