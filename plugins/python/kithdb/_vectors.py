"""Brings any array-like into the one form that the native code reads."""

from collections.abc import Sized
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kithdb import _tables
from kithdb.errors import ArgumentError, ArgumentTypeError


def floats(name: str, values: ArrayLike, *, whole: bool = False) -> NDArray[np.float32]:
    """A vector or a matrix as contiguous float32, copied only if it is not that already.

    With `whole`, a number that would only be rounded into a whole one is refused.
    """
    array = _tables.arrow_vectors(name, values)
    if array is None:
        array = _array(name, values)
    if array.dtype == object and all(isinstance(x, Real | Decimal) for x in array.flat):
        try:
            array = array.astype(np.float64)
        except (ValueError, OverflowError) as error:
            raise ArgumentError(f"{name} cannot be read as floats: {error}") from None
    if not np.can_cast(array.dtype, np.float32, "same_kind"):
        raise ArgumentTypeError(f"{name} must hold real numbers only, not {array.dtype.name}")
    if array.ndim not in (1, 2):
        raise ArgumentError(
            f"{name} must be one vector or a matrix with one in each row, not shaped {array.shape}"
        )
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        # What overflows becomes infinite, which the engine refuses by row and element.
        rounded = np.require(array, np.float32, ["C", "A"])
        if whole and array.dtype.kind == "f" and array.itemsize > 4:
            _refuse_rounding(name, np.atleast_2d(array), np.atleast_2d(rounded))
    return rounded


def _refuse_rounding(name: str, given: NDArray[Any], rounded: NDArray[np.float32]) -> None:
    for row, at in np.argwhere((given != np.rint(given)) & (rounded == np.rint(rounded)))[:1]:
        raise ArgumentError(
            f"element {at} in row {row} of {name} is {given[row, at]}, and not a whole number; "
            "quantise it, or store f32"
        )


def _array(name: str, values: Any) -> NDArray[Any]:
    try:
        _refuse_masks(name, values)
        array = np.asarray(values)
        if array.dtype == object:
            # A pandas column of lists, or numbers that NumPy has no type for.
            values = array.tolist()
            _refuse_masks(name, values)
            array = np.asarray(values)
    except ArgumentError:
        raise
    except (ValueError, TypeError, OverflowError, RuntimeError) as error:
        kind = ArgumentError if isinstance(error, ValueError) else ArgumentTypeError
        fault = _faulty_row(name, values) if isinstance(values, list | tuple) else None
        raise fault or kind(f"{name} cannot be read as floats: {error}") from None
    return array


def _refuse_masks(name: str, values: Any) -> None:
    """`np.asarray` would read the numbers under the mask."""
    parts = values if isinstance(values, list | tuple) else [values]
    if any(isinstance(part, np.ma.MaskedArray) and np.ma.is_masked(part) for part in parts):
        raise ArgumentError(f"{name} has masked values; fill them or leave their rows out")


def _faulty_row(name: str, rows: list[Any] | tuple[Any, ...]) -> ArgumentError | None:
    for row, vector in enumerate(rows):
        if not isinstance(vector, Sized) or getattr(vector, "ndim", 1) == 0:
            return _tables.missing_row(name, row)
        if len(vector) != len(rows[0]):
            return _tables.uneven_row(name, row, len(vector), len(rows[0]))
    return None
