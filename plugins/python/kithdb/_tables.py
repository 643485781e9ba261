"""Columns of Arrow and pandas, read without depending on either."""

import sys
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from kithdb import _kithdb
from kithdb.errors import ArgumentError


class Frame(Protocol):
    """A table of pyarrow, pandas, Polars, DuckDB or anything else that speaks Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class JsonRow(str):
    """A table's row that is JSON text already."""


def _is_instance(value: object, module: str, *classes: str) -> bool:
    # An object of a module that nobody has imported cannot exist.
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, c) for c in classes))


def is_missing(value: object) -> bool:
    """Whether it is one of the marks that NumPy and pandas have for None."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return bool(np.isnat(value))
    pandas = sys.modules.get("pandas")
    return pandas is not None and (value is pandas.NA or value is pandas.NaT)


def metadata_rows(metadata: Any) -> Any:
    """A table's rows, converted by the command's own code where Arrow has their values."""
    is_column = hasattr(metadata, "dtype") or _is_instance(metadata, "pyarrow", "ChunkedArray")
    if is_column or not hasattr(metadata, "__arrow_c_stream__") or _needs_python(metadata):
        return metadata
    return list(map(JsonRow, _kithdb.json_rows(exportable(metadata))))


def exportable(frame: Any) -> Any:
    """Polars exports the type of all nulls with a buffer that Arrow forbids, so it is replaced."""
    if not _is_instance(frame, "polars", "DataFrame"):
        return frame
    pl = sys.modules["polars"]

    def typed(kind: Any) -> Any:
        if isinstance(kind, pl.Struct):
            return pl.Struct({field.name: typed(field.dtype) for field in kind.fields})
        if isinstance(kind, pl.Array):
            return pl.Array(typed(kind.inner), kind.size)
        if isinstance(kind, pl.List):
            return pl.List(typed(kind.inner))
        return pl.Boolean if kind == pl.Null else kind

    return frame.cast({name: typed(kind) for name, kind in frame.schema.items()})


def _needs_python(table: Any) -> bool:
    # Arrow would refuse a column of mixed objects, and give every dict the fields of all.
    if _is_instance(table, "pandas", "DataFrame"):
        return True
    if not _is_instance(table, "pyarrow", "Table", "RecordBatch"):
        return False
    # Only pyarrow knows what a library's own type means, or what a union does.
    pa = sys.modules["pyarrow"]
    kinds = pa.ExtensionType | pa.UnionType | pa.RunEndEncodedType
    return any(isinstance(kind, kinds) for kind in table.schema.types)


def python_values(values: Any) -> Any:
    """A column as its values, a table as a dict for each row, and anything else as it is."""
    if _is_instance(values, "pyarrow", "Array", "ChunkedArray", "RecordBatch", "Table"):
        return values.to_pylist()
    if _is_instance(values, "pyarrow", "Scalar"):
        return values.as_py()
    if _is_instance(values, "pandas", "DataFrame"):
        if not values.columns.is_unique:
            raise ArgumentError("two columns of the DataFrame have the same name; rename one")
        columns = [_cells(values.iloc[:, at]) for at in range(values.shape[1])]
        rows = zip(*columns, strict=True) if columns else [()] * len(values)
        return [dict(zip(values.columns, row, strict=True)) for row in rows]
    return values


def _cells(series: Any) -> list[object]:
    """A float32 gets its shortest digits, as it does in a file."""
    cells: list[Any] = series.astype(object).where(series.notna(), None).tolist()
    if _is_narrow(getattr(series.dtype, "numpy_dtype", series.dtype)):
        return [None if cell is None else float(str(np.float32(cell))) for cell in cells]
    return [
        cell.astype(np.float32).astype(str).astype(float)
        if isinstance(cell, np.ndarray) and _is_narrow(cell.dtype)
        else cell
        for cell in cells
    ]


def _is_narrow(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8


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
