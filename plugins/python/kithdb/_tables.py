"""Columns of Arrow and pandas, read without depending on either."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kithdb.errors import ArgumentError


def _is_instance(value: object, module: str, *classes: str) -> bool:
    # An object of a module that nobody has imported cannot exist.
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, c) for c in classes))


def python_values(values: Any) -> Any:
    """A column as its values, a table as a dict for each row, and anything else as it is."""
    if _is_instance(values, "pyarrow", "Array", "ChunkedArray", "RecordBatch", "Table"):
        return values.to_pylist()
    if _is_instance(values, "pyarrow", "Scalar"):
        return values.as_py()
    if _is_instance(values, "pandas", "DataFrame"):
        if not values.columns.is_unique:
            raise ArgumentError("two columns of the DataFrame have the same name; rename one")
        return values.astype(object).where(values.notna(), None).to_dict("records")
    return values


def arrow_vectors(name: str, values: Any) -> NDArray[Any] | None:
    """An Arrow column of lists, also inside pandas, or one cell of it. No row becomes an object."""
    if _is_instance(values, "pyarrow", "Scalar"):
        cell = arrow_vectors(name, sys.modules["pyarrow"].repeat(values, 1))
        return None if cell is None else cell.reshape(-1)
    if _is_instance(getattr(values, "dtype", None), "pandas", "ArrowDtype"):
        values = sys.modules["pyarrow"].array(values)
    if not _is_instance(values, "pyarrow", "Array", "ChunkedArray"):
        return None
    import pyarrow as pa
    import pyarrow.compute as pc

    if isinstance(values.type, pa.BaseExtensionType):
        values = values.cast(values.type.storage_type)
    if not isinstance(values.type, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        return None
    if values.null_count:
        raise missing_row(name, _first_null(values))
    lengths = np.asarray(pc.list_value_length(values))
    dim = int(lengths[0]) if len(lengths) else 0
    if len(uneven := np.flatnonzero(lengths != dim)):
        raise uneven_row(name, int(uneven[0]), int(lengths[uneven[0]]), dim)
    elements = pc.list_flatten(values)
    if elements.null_count:
        row, element = divmod(_first_null(elements), dim)
        raise ArgumentError(f"element {element} of row {row} of {name} is null; fill it in")
    return np.asarray(elements).reshape(len(lengths), dim)


def _first_null(column: Any) -> int:
    return int(np.argmax(np.asarray(column.is_null())))


def missing_row(name: str, row: int) -> ArgumentError:
    return ArgumentError(f"row {row} of {name} holds no vector; leave such rows out")


def uneven_row(name: str, row: int, length: int, first: int) -> ArgumentError:
    return ArgumentError(
        f"{name} must have rows of equal length, but row {row} has {length} and row 0 has {first}"
    )
