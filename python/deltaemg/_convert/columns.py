"""Attributes, between what users have and what the library takes.

pandas, Polars and Arrow are recognised by their methods, so none of them is imported.
"""

import importlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from deltaemg._convert.values import (
    MAX_INTEGER,
    Time,
    as_objects,
    microseconds,
    plain,
    reals,
)
from deltaemg._types import Array, Attributes

_NUMPY_TYPES = {"integer": "int64", "real": "float64", "boolean": "bool", "timestamp": "M8[us]"}
# For each type of plain value, its column's.
_TYPES = {
    bool: "boolean",
    int: "integer",
    float: "real",
    str: "string",
    Time: "timestamp",
    list: "strings",
}
_POLARS_NUMBERS = ("Int", "UInt", "Float", "Boolean", "Date")


class TooLargeError(ValueError):
    """A column's type cannot hold one of its numbers exactly."""


class Column(NamedTuple):
    """As the library takes and gives it."""

    name: str
    type: str
    values: Any  # The bytes of int64 or float64 numbers, or a list, which may hold None.
    missing: bytes | None = None


def named_columns(attributes: Any) -> list[tuple[str, Any]]:
    """The name and the values of each column."""
    if hasattr(attributes, "column_names"):
        attributes = _arrow().flat(attributes) if _is_arrow(attributes) else attributes
        return list(zip(attributes.column_names, attributes.columns, strict=True))
    if hasattr(attributes, "get_columns"):
        return [(column.name, column) for column in attributes.get_columns()]
    if isinstance(attributes, Mapping) or hasattr(attributes, "columns"):
        return list(attributes.items())
    if not is_single(attributes) and not isinstance(attributes, set | frozenset):
        rows = list(attributes)
        if all(row is None or isinstance(row, Mapping) for row in rows):
            return _from_rows(rows)
    raise TypeError(
        "attributes must be a mapping of columns, a data frame, a table or a list of dictionaries, "
        f"not {type(attributes).__name__}"
    )


def is_blank(attributes: Attributes | None) -> bool:
    """Whether it has a dictionary for each row, and all are empty."""
    return (
        isinstance(attributes, list | tuple)
        and len(attributes) > 0
        and all(
            row is None or (isinstance(row, Mapping) and not any(_members(row)))
            for row in attributes
        )
    )


def as_columns(attributes: Attributes | None, shape: tuple[int, ...] | None = None) -> list[Any]:
    """With the `shape` of the rows, a single value stands for that value in each of them."""
    columns = []
    for name, given in [] if attributes is None else named_columns(attributes):
        values = given
        if shape is not None and (is_single(given) or not shape):
            values = [given[()] if isinstance(given, np.ndarray) else given] * math.prod(shape)
        elif shape is not None and isinstance(given, np.ndarray) and given.shape == shape:
            values = given.reshape(-1)
        columns.append(as_column(name, values))
    return columns


def from_columns(columns: Iterable[tuple[Any, ...]], shape: tuple[int, ...]) -> dict[str, Array]:
    """Arrays of that shape. Where a value is missing, an array of objects has None."""
    arrays = {}
    array: Array
    for name, type_name, values, missing in columns:
        if type_name in _NUMPY_TYPES:
            array = np.frombuffer(values, np.float64 if type_name == "real" else np.int64)
            array = array.astype(_NUMPY_TYPES[type_name])
        else:
            array = np.fromiter(values, object, len(values))
        if missing is not None:
            array = as_objects(array)
            array[np.frombuffer(missing, bool)] = None
        arrays[name] = array.reshape(shape)
    return arrays


def as_arrays(
    attributes: Attributes | None, shape: tuple[int, ...] | None = None
) -> dict[str, Array]:
    """The columns as `Index.attributes` gives them, but flat."""
    return from_columns(as_columns(attributes, shape), (-1,))


def is_single(value: object) -> bool:
    """Whether it is one value, rather than a column of them."""
    if isinstance(value, np.ndarray):
        return value.ndim == 0
    return isinstance(value, str | bytes) or not isinstance(value, Iterable)


def as_list(values: Any) -> list[Any]:
    """The items of any array or series, each of which means what it did there."""
    array = _values_in(values.ravel() if isinstance(values, np.ndarray) else values)
    if isinstance(array, list):
        return array
    data, sort = np.ma.getdata(array), array.dtype.kind
    objects = list(data) if sort == "M" else (reals(data) if sort == "f" else data).tolist()
    return [
        None if lacks else v for v, lacks in zip(objects, np.ma.getmaskarray(array), strict=True)
    ]


def as_column(name: str, given: Any) -> Column:
    """From a value for each row. Raises TooLargeError for a number that no column can hold."""
    if is_single(given) or isinstance(given, set | frozenset | Mapping):
        type_name = type(given).__name__
        raise TypeError(
            f"the attribute {name!r} must have a value for each row, not be {type_name}"
        )
    values = _values_in(given := _unwrapped(given))
    if not isinstance(values, list):
        return _from_array(name, np.ma.getdata(values), np.ma.getmaskarray(values))
    if _is_arrow(given) and (declared := _arrow().attribute_type(given.type)) in (
        "string",
        "strings",
    ):
        return Column(name, declared, values)
    return _from_objects(name, values)


def _from_array(name: str, array: Array, missing: Array) -> Column:
    """From Booleans, numbers or times. What lies under a missing value means nothing."""
    type_name = {"b": "boolean", "f": "real", "M": "timestamp"}.get(array.dtype.kind, "integer")
    if type_name == "timestamp":
        missing = missing | np.isnat(array)
    if lacks_any := missing.any():
        array = np.where(missing, np.zeros((), array.dtype), array)
    if type_name == "real":
        array = reals(array)
    elif type_name == "timestamp":
        array = microseconds(array)
    elif array.dtype.kind == "u" and int(array.max(initial=0)) > MAX_INTEGER:
        raise _beyond_64_bits(name)
    else:
        array = array.astype(np.int64, copy=False)
    return Column(name, type_name, array.tobytes(), missing.tobytes() if lacks_any else None)


def _from_objects(name: str, values: list[Any]) -> Column:
    """From values of any type that `plain` takes."""
    given = set(map(type, values))
    types = given - {type(None)}
    try:
        if types == {list} or types == {np.ndarray}:
            types = {list}  # The library sees to their items.
        elif types not in ({str}, {int}, {bool}):
            values = list(map(plain, values))
            given = {str if issubclass(own, str) else own for own in set(map(type, values))}
            types = given - {type(None)}
    except TypeError as error:
        raise TypeError(
            f"the attribute {name!r} has {error}; expected integers, floats, Booleans, strings, "
            "timestamps or lists of strings"
        ) from None
    if len(types) > 1 and types != {int, float}:
        type_names = " and ".join(sorted(_TYPES[own] for own in types))
        raise TypeError(f"the attribute {name!r} mixes types: {type_names}")
    type_name = _TYPES[float if float in types else next(iter(types), int)]
    if type_name not in _NUMPY_TYPES:
        return Column(name, type_name, values)
    missing = None
    if type(None) in given:
        missing = bytes(value is None for value in values)
        filler = Time(0) if type_name == "timestamp" else 0
        values = [filler if value is None else value for value in values]
    try:
        if len(types) > 1 and any(float(value) != value for value in values):
            if not all(type(value) is int or value.is_integer() for value in values):
                raise TooLargeError(
                    f"the attribute {name!r} has floats, and an integer that no float is"
                )
            type_name, values = "integer", list(map(int, values))
        array = np.array(values, np.float64 if type_name == "real" else np.int64)
    except OverflowError:
        raise _beyond_64_bits(name) from None
    return Column(name, type_name, array.tobytes(), missing)


def _beyond_64_bits(name: str) -> TooLargeError:
    return TooLargeError(f"the attribute {name!r} has an integer beyond 64 bits with a sign")


def _from_rows(rows: Sequence[Mapping[Any, Any] | None]) -> list[tuple[str, Any]]:
    columns: dict[str, list[Any]] = {}
    for number, row in enumerate(rows):
        for name, value in _members(row or {}):
            if name not in columns:
                columns[name] = [None] * len(rows)
            columns[name][number] = value
    return list(columns.items())


def _members(row: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Those of a nested dictionary are named as in "metadata.year", as they are in files."""
    for key, value in row.items():
        name = f"{prefix}{key}" if prefix else key
        if isinstance(value, Mapping):
            yield from _members(value, f"{name}.")
        else:
            yield name, value


def _is_arrow(values: object) -> bool:
    return type(values).__module__.startswith("pyarrow")


def _arrow() -> Any:
    return importlib.import_module("deltaemg._convert.arrow")  # It needs pyarrow.


def _values_in(column: Any) -> Array | list[Any]:
    """Booleans, numbers or times, masked where they are missing; or else a list of objects."""
    if isinstance(column, list):
        return column
    if _is_arrow(column := _unwrapped(column)):
        return cast("Array | list[Any]", _arrow().to_values(column))
    array = _as_array(column)
    return _as_python(column) if array is None else array


def _unwrapped(values: Any) -> Any:
    """The Arrow array in a pandas column that has one."""
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):
        return getattr(values, "array", values).__arrow_array__()
    return values


def _as_array(values: Any) -> Array | None:
    """On their own, pandas and Polars turn integers into floats where one is missing."""
    dtype = getattr(values, "dtype", None)
    missing = None
    if hasattr(values, "drop_nulls"):
        if not str(dtype).startswith(_POLARS_NUMBERS) or str(dtype).endswith("128"):
            return None
        missing, values = values.is_null(), values.drop_nulls()
    elif hasattr(values, "dropna") and not isinstance(dtype, np.dtype):
        held = getattr(getattr(dtype, "categories", None), "dtype", dtype)
        held = getattr(held, "numpy_dtype", getattr(held, "subtype", held))
        if not isinstance(held, np.dtype) or held.kind not in "biuf":
            return None
        missing = values.isna()
        values = np.asarray(values.dropna(), held)
    elif not hasattr(values, "__array__"):
        return None
    array: Array = np.asanyarray(values)
    if array.ndim != 1 or array.dtype.kind not in "biufM":
        return None
    if missing is None:
        return array
    mask, whole = np.asarray(missing), np.zeros(len(missing), array.dtype)
    whole[~mask] = array
    return np.ma.MaskedArray(whole, mask)


def _as_python(values: Any) -> list[Any]:
    if hasattr(values, "columns"):  # It would yield its columns, or their names.
        raise TypeError("expected one column of values, not a whole data frame")
    if isinstance(values, np.ndarray) and values.dtype.kind == "m":
        return list(values)  # Nanoseconds would pass for integers.
    for method in ("to_list", "tolist"):
        if hasattr(values, method):
            return list(getattr(values, method)())
    return list(values)
