"""Arrow's arrays as vectors and as attributes, whether they come from memory or from a file."""

import json
import re
import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from deltaemg._convert.values import EXACT_IN_A_FLOAT
from deltaemg._types import Array

try:
    import pyarrow as pa
    import pyarrow.compute as pc
except ModuleNotFoundError:
    raise ImportError("Parquet and Arrow need pyarrow: pip install 'deltaemg[arrow]'") from None


def to_vectors(values: Any) -> Array:
    """The numbers in an array, a table, or anything with the Arrow C interface."""
    if isinstance(values, pa.RecordBatchReader):
        values = values.read_all()
    if not isinstance(values, pa.Array | pa.ChunkedArray | pa.Table | pa.RecordBatch):
        values = (
            pa.array(values) if hasattr(values, "__arrow_c_array__") else pa.chunked_array(values)
        )
    if not hasattr(values, "columns") and pa.types.is_struct(values.type):
        values = pa.Table.from_arrays(values.flatten(), [field.name for field in values.type])
    if hasattr(values, "columns"):
        index = pandas_index(values.schema)
        named = zip(values.column_names, values.columns, strict=True)
        columns = [column for name, column in named if name not in index]
    elif _is_number(_plain_type(values.type)):
        return to_matrix([values], 0)[:, 0]
    else:
        columns = [values]
    types = [_plain_type(column.type) for column in columns]
    if not types or not (all(map(_is_number, types)) or (len(types) == 1 and is_vector(types[0]))):
        found = ", ".join(map(str, types[:5])) or "no columns"
        raise TypeError(f"vectors must be one column of lists, or columns of numbers; got {found}")
    return to_matrix(columns, 0)


def to_values(column: Any) -> Array | list[Any]:
    """Booleans, numbers or times, masked where they are missing; or else a list of objects."""
    array = _plain(column)
    if _is_uuid(column.type):
        return [raw and str(uuid.UUID(bytes=raw)) for raw in array.to_pylist()]
    type_name = attribute_type(array.type)
    if type_name in (None, "string", "strings"):
        return list(array.to_pylist())
    if pa.types.is_decimal(array.type):
        numbers = _exact_decimals(array)
        if numbers is None:
            return list(array.to_pylist())
    else:
        filler = {"boolean": False, "integer": 0}.get(type_name)  # Or NumPy would get floats.
        filled = array if filler is None or not array.null_count else array.fill_null(filler)
        numbers = filled.to_numpy(zero_copy_only=False)
    return np.ma.MaskedArray(numbers, _missing(array)) if array.null_count else numbers


def pandas_index(schema: Any) -> dict[str, range | None]:
    """The columns that hold a data frame's index. A range is kept in the metadata alone."""
    index: dict[str, range | None] = dict.fromkeys(
        name for name in schema.names if re.fullmatch(r"__index_level_\d+__", name)
    )
    for level in json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", []):
        if isinstance(level, str):
            index[level] = None
        elif level["name"] is not None and str(level["name"]) not in schema.names:
            index[str(level["name"])] = range(level["start"], level["stop"], level["step"])
    return index


def flat(table: Any) -> Any:
    """A struct's members become columns, named as in "metadata.year"."""
    if isinstance(table, pa.RecordBatch):
        table = pa.Table.from_batches([table])
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    return table


def _is_uuid(dtype: Any) -> bool:
    return getattr(dtype, "extension_name", None) == "arrow.uuid"


def _plain_type(dtype: Any) -> Any:
    dtype = getattr(dtype, "storage_type", dtype)
    is_coded = pa.types.is_dictionary(dtype) or pa.types.is_run_end_encoded(dtype)
    return _plain_type(dtype.value_type) if is_coded else dtype


def _item_type(dtype: Any) -> Any:
    """That of a list's items, or None."""
    dtype = _plain_type(dtype)
    return (
        _plain_type(dtype.value_type)
        if pa.types.is_nested(dtype) and hasattr(dtype, "value_type")
        else None
    )


def _is_number(dtype: Any) -> bool:
    return bool(
        pa.types.is_integer(dtype) or pa.types.is_floating(dtype) or pa.types.is_decimal(dtype)
    )


def _is_text(dtype: Any) -> bool:
    return str(dtype) in ("string", "large_string", "string_view", "null")


def is_vector(dtype: Any) -> bool:
    """Whether it is a list of numbers."""
    item = _item_type(dtype)
    return item is not None and _is_number(item)


def attribute_type(dtype: Any) -> str | None:
    """The type of the attribute that its values make, if any."""
    plain = _plain_type(dtype)
    if _is_uuid(dtype) or _is_text(plain):
        return "string"
    if _is_number(plain):
        is_whole = pa.types.is_integer(plain) or (pa.types.is_decimal(plain) and plain.scale <= 0)
        return "integer" if is_whole else "real"
    if pa.types.is_boolean(plain):
        return "boolean"
    if pa.types.is_timestamp(plain) or pa.types.is_date(plain):
        return "timestamp"
    return "strings" if _is_text(_item_type(dtype)) else None


def _plain(array: Any) -> Any:
    """One chunk, without an extension type, runs or a dictionary."""
    if pa.types.is_run_end_encoded(array.type):
        array = pc.run_end_decode(array)
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    array = getattr(array, "storage", array)
    if not pa.types.is_dictionary(array.type):
        return array
    values = array.dictionary  # Polars' are string views, which pyarrow cannot pick from.
    return (values.cast(pa.large_string()) if _is_text(values.type) else values).take(array.indices)


def _missing(array: Any) -> Array:
    return np.asarray(array.is_null().to_numpy(zero_copy_only=False))


def _numbers(array: Any, first_row: int, dim: int) -> Array:
    if array.null_count:
        raise ValueError(f"row {first_row + _missing(array).argmax() // dim}: a value is missing")
    return (
        _nearest_floats(array) if pa.types.is_decimal(array.type) else np.asarray(array.to_numpy())
    )


def _nearest_floats(decimals: Any) -> Array:
    """Arrow's cast is a little off: it makes 19.990000000000002 of 19.99."""
    scale = decimals.type.scale
    floats: Array = decimals.cast(pa.float64()).to_numpy(zero_copy_only=False)
    # Where the digits fit a float with room to spare, this recovers them, and divides exactly.
    if 0 <= scale <= 22 and not np.any(np.abs(floats) >= 2**48 / 10**scale):
        return np.round(floats, scale)
    return np.asarray(decimals.cast(pa.string()).cast(pa.float64()).to_numpy(zero_copy_only=False))


def _exact_decimals(array: Any) -> Array | None:
    """As floats or integers, unless those would lose whole digits."""
    if array.type.scale > 0:
        floats = _nearest_floats(array)
        return None if np.any(np.abs(floats) >= EXACT_IN_A_FLOAT) else floats
    if array.type.scale == 0 and array.type.byte_width >= 16:
        with suppress(pa.ArrowInvalid):
            return np.asarray(array.cast(pa.int64()).fill_null(0).to_numpy())
    return None


def to_matrix(columns: Sequence[Any], first_row: int) -> Array:
    """From one column of lists, or from columns of numbers. Errors count from `first_row`."""
    lists = _plain(columns[0])
    if not is_vector(lists.type):
        return np.stack([_numbers(_plain(column), first_row, 1) for column in columns], axis=1)
    if lists.null_count:
        raise ValueError(f"row {first_row + _missing(lists).argmax()}: the vector is missing")
    lengths = lists.value_lengths().to_numpy()
    dim = int(lengths[0]) if len(lengths) else getattr(lists.type, "list_size", 0)
    for row in np.flatnonzero(lengths != dim)[:1]:
        raise ValueError(
            f"row {first_row + row} has {lengths[row]} values, but row {first_row} has {dim}"
        )
    return _numbers(_plain(lists.flatten()), first_row, dim).reshape(len(lists), dim)
