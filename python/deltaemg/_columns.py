"""Keys and attributes, between what users have and what the library takes.

pandas, Polars and Arrow are recognised by their methods, so none of them is imported.
"""

import math
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from deltaemg._types import Array, Attributes, Keys
from deltaemg._values import (
    MAX_INTEGER,
    Time,
    as_objects,
    items,
    microseconds,
    plain,
    reals,
)

_NUMPY_TYPES = {"integer": "int64", "real": "float64", "boolean": "bool", "timestamp": "M8[us]"}
# For each type of plain value, its column's, and the value that stands in for a missing one.
_TYPES: dict[type, tuple[str, object]] = {
    bool: ("boolean", False),
    int: ("integer", 0),
    float: ("real", 0.0),
    str: ("string", ""),
    Time: ("timestamp", Time(0)),
    list: ("strings", []),
}
_POLARS_NUMBERS = ("Int", "UInt", "Float", "Boolean", "Date")


class TooLargeError(ValueError):
    """A column's type cannot hold one of its numbers exactly."""


class Column(NamedTuple):
    """As the library takes and gives it."""

    name: str
    type: str
    values: Any  # The bytes of int64 or float64 numbers, or a list.
    missing: bytes | None


def as_keys(keys: Keys, *, in_order: bool = False) -> list[str]:
    """A string is one key, not a key for each letter."""
    if isinstance(keys, str | uuid.UUID):
        return [str(keys)]
    if in_order and isinstance(keys, set | frozenset):
        raise TypeError("keys must be in the order of the rows, which a set does not keep")
    if isinstance(keys, bytes) or not isinstance(keys, Iterable):
        raise TypeError(f"keys must be strings, not {type(keys).__name__}")
    return [str(key) if isinstance(key, uuid.UUID) else key for key in as_list(keys)]


def as_names(columns: str | Iterable[str] | None) -> list[str] | None:
    """A string is one name, not a name for each letter."""
    return None if columns is None else [columns] if isinstance(columns, str) else list(columns)


def named_columns(attributes: Any) -> list[tuple[str, Any]]:
    """The name and the values of each column."""
    if hasattr(attributes, "column_names"):
        if _is_arrow(attributes):
            from deltaemg import _arrow_values

            attributes = _arrow_values.flat(attributes)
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


def replacing(attributes: Attributes | None, index: Any) -> Attributes | None:
    """For `add`: rows whose dictionaries are all empty lose their old values, as others do."""
    if (
        isinstance(attributes, list | tuple)
        and attributes
        and all(_is_blank(r) for r in attributes)
    ):
        return dict.fromkeys(index.attributes([]), [None] * len(attributes))
    return attributes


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
    for name, kind, values, missing in columns:
        if kind in _NUMPY_TYPES:
            array = np.frombuffer(values, np.float64 if kind == "real" else np.int64)
            array = array.astype(_NUMPY_TYPES[kind])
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
    if isinstance(values, list):
        return values
    if isinstance(values, np.ndarray):
        values = values.ravel()
    elif _is_arrow(values := _unwrapped(values)):
        from deltaemg import _arrow_values

        return _arrow_values.to_list(values)
    array = _as_array(values)
    if array is None or array.dtype.kind not in "fM":
        return _as_python(values)
    data = np.ma.getdata(array)
    objects = list(data) if array.dtype.kind == "M" else reals(data).tolist()
    return [
        None if lacks else v for v, lacks in zip(objects, np.ma.getmaskarray(array), strict=True)
    ]


def as_column(name: str, given: Any) -> Column:
    """From a value for each row."""
    if is_single(given) or isinstance(given, set | frozenset | Mapping):
        kind = type(given).__name__
        raise TypeError(f"the attribute {name!r} must have a value for each row, not be {kind}")
    if _is_arrow(given := _unwrapped(given)):
        from deltaemg import _arrow_values

        return _arrow_values.to_column(name, given)
    array = _as_array(given)
    if array is None:
        return from_objects(name, _as_python(given))
    return from_array(name, np.ma.getdata(array), np.ma.getmaskarray(array))


def from_array(name: str, array: Array, missing: Array) -> Column:
    """From Booleans, numbers or times. What lies under a missing value means nothing."""
    kind = {"b": "boolean", "f": "real", "M": "timestamp"}.get(array.dtype.kind, "integer")
    if kind == "timestamp":
        missing = missing | np.isnat(array)
    if lacks_any := missing.any():
        array = np.where(missing, np.zeros((), array.dtype), array)
    if kind == "real":
        array = reals(array)
    elif kind == "timestamp":
        array = microseconds(array)
    elif array.dtype.kind == "u" and int(array.max(initial=0)) > MAX_INTEGER:
        raise _beyond_64_bits(name)
    else:
        array = array.astype(np.int64, copy=False)
    return Column(name, kind, array.tobytes(), missing.tobytes() if lacks_any else None)


def from_objects(name: str, values: list[Any]) -> Column:
    """From values of any type that `plain` takes."""
    given = set(map(type, values))
    types = given - {type(None)}
    try:
        if types == {list} or types == {np.ndarray}:
            values, types = _lists(values), {list}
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
        kinds = " and ".join(sorted(_TYPES[own][0] for own in types))
        raise TypeError(f"the attribute {name!r} mixes types: {kinds}")
    kind, filler = _TYPES[float if float in types else next(iter(types), int)]
    missing = None
    if type(None) in given:
        missing = bytes(value is None for value in values)
        values = [filler if value is None else value for value in values]
    if kind not in _NUMPY_TYPES:
        return Column(name, kind, values, missing)
    try:
        if len(types) > 1 and any(float(value) != value for value in values):
            if not all(type(value) is int or value.is_integer() for value in values):
                raise TooLargeError(
                    f"the attribute {name!r} has floats, and an integer that no float is"
                )
            kind, values = "integer", list(map(int, values))
        array = np.array(values, np.float64 if kind == "real" else np.int64)
    except OverflowError:
        raise _beyond_64_bits(name) from None
    return Column(name, kind, array.tobytes(), missing)


def _beyond_64_bits(name: str) -> TooLargeError:
    return TooLargeError(f"the attribute {name!r} has an integer beyond 64 bits with a sign")


def _lists(values: list[Any]) -> list[Any]:
    """As `plain` of each, but quicker for those that hold only strings, as nearly all do."""
    if set(map(type, chain.from_iterable(v for v in values if v is not None))) <= {str}:
        return values
    return [None if value is None else items(value) for value in values]


def _from_rows(rows: Sequence[Mapping[Any, Any] | None]) -> list[tuple[str, Any]]:
    columns: dict[str, list[Any]] = {}
    for number, row in enumerate(rows):
        for name, value in _members(row or {}):
            if name not in columns:
                columns[name] = [None] * len(rows)
            columns[name][number] = value
    return list(columns.items())


def _is_blank(row: object) -> bool:
    return row is None or (isinstance(row, Mapping) and not any(_members(row)))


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


def _unwrapped(values: Any) -> Any:
    """The Arrow array in a pandas column that has one."""
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):
        return getattr(values, "array", values).__arrow_array__()
    return values


def _as_array(values: Any) -> Array | None:
    """Booleans, numbers or times, masked where they are missing; None for anything else.

    On their own, pandas and Polars turn integers into floats where one is missing.
    """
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
