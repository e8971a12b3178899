"""Array types, and the checks that turn a caller's values into them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fairshare.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]


def numbers(field: str, value: ArrayLike, **axes: int | None) -> Floats:
    """A fresh float array with the named axes. An axis given as None may have any length."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufO":
            raise TypeError
        array = given.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{field} must be a rectangular array of numbers") from None
    if array.shape == (0,) and len(axes) > 1:  # an empty list cannot say how wide it is
        array = np.zeros((0, *(length or 0 for length in list(axes.values())[1:])))
    if array.ndim != len(axes) or any(
        length not in (None, actual) for length, actual in zip(axes.values(), array.shape, strict=True)
    ):
        wanted = ", ".join(name if length is None else f"{length} {name}" for name, length in axes.items())
        raise InputError(f"{field} must have shape [{wanted}], not {list(array.shape)}")
    return array


def require(field: str, array: Floats, valid: Mask, expected: str) -> None:
    """Refuse the first entry that is not valid, by its index."""
    if not valid.all():
        index = tuple(np.argwhere(~valid)[0])
        raise InputError(f"{field}[{', '.join(map(str, index))}] must be {expected}, not {array[index]:g}")


def amounts(field: str, value: ArrayLike, **axes: int | None) -> Floats:
    array = numbers(field, value, **axes)
    require(field, array, np.isfinite(array) & (array >= 0), "finite and at least 0")
    return array


def flags(field: str, value: ArrayLike, **axes: int) -> Mask:
    array = numbers(field, value, **axes)
    require(field, array, (array == 0) | (array == 1), "true or false")
    return array.astype(np.bool_)


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def max_by(group: Ints, values: Floats, groups: int) -> Floats:
    largest = np.full(groups, -np.inf)
    np.maximum.at(largest, group, values)
    return largest


def min_by(group: Ints, values: Floats, groups: int) -> Floats:
    least = np.full(groups, np.inf)
    np.minimum.at(least, group, values)
    return least


def ratio(above: Floats, below: Floats) -> Floats:
    """above / below, and 0 where below is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):  # three times as fast as dividing only where it is not
        return np.where(below != 0, above / below, 0.0)
