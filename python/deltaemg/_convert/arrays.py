"""Vectors and ids, as the arrays that the library reads."""

import operator
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from deltaemg import _core
from deltaemg._convert.values import MAX_INTEGER
from deltaemg._types import Array, IdArray

_READ_IN_PLACE = frozenset(map(np.dtype, ("float32", "float64", "float16", "uint8", "int8")))


def as_vectors(values: Any) -> Array:
    """An array of a type that the library reads, in any memory order; a copy only if need be."""
    if type(values) is np.ndarray and values.dtype in _READ_IN_PLACE:
        return values
    if hasattr(values, "toarray"):
        raise TypeError("vectors must be dense: call toarray() on a sparse matrix")
    array = _as_array(values)
    if array.dtype == object and array.ndim:  # Such as a pandas column with a list in each cell.
        array = _unpacked(array)
    if array.dtype == object and all(isinstance(v, Real | Decimal) for v in array.flat):
        array = array.astype(np.float64)
    if array.dtype.name == "bfloat16":
        return array
    if array.dtype.kind not in "fiub":
        raise TypeError(f"vectors must be real numbers, not {_type_name(values, array)}")
    if array.dtype in _READ_IN_PLACE:
        return array
    # The library must see what rounding would lose, to refuse it where that changes neighbours.
    fits = array.dtype.kind != "f" and _largest(array) <= 2**24
    return array.astype(np.float32 if fits else np.float64)


def as_rows(values: Any) -> Array:
    """Vectors to store, where one 1-D vector would be a mistake."""
    array = as_vectors(values)
    if array.ndim != 2:
        raise ValueError(f"vectors must be 2-D, with a vector in each row; got shape {array.shape}")
    return array


def as_added(values: Any, dim: int) -> Array:
    """The vectors of `add`, which may be one, or an empty list."""
    array = as_vectors(values)
    if array.ndim == 1:
        return array[None] if array.size else array.reshape(0, dim)
    return as_rows(array)


def as_ids(values: Any, name: str = "ids") -> IdArray:
    """Contiguous int64 in the shape given. Nothing is rounded or wrapped round."""
    if isinstance(values, str | bytes | bytearray):
        raise TypeError(f"{name} must be integers, not {type(values).__name__}")
    if isinstance(values, range) and max(map(abs, (values.start, values.stop))) < 2**53:
        return np.arange(values.start, values.stop, values.step, dtype=np.int64)
    if not hasattr(values, "__array__"):
        if isinstance(values, Iterable):
            return _ids_one_by_one(list(values), name)
        return _ids_one_by_one([values], name).reshape(())
    array = _unmasked(values, name)
    if array.dtype.kind not in "iu" or (array.size and int(array.max()) > MAX_INTEGER):
        return _ids_one_by_one(array.ravel().tolist(), name).reshape(array.shape)
    return np.require(array, np.int64, ["C", "A"])


def as_row_ids(values: Any) -> IdArray | None:
    """The ids that come with vectors, if any."""
    if values is None:
        return None
    if isinstance(values, set | frozenset):
        raise TypeError("ids must be in the order of the rows, which a set does not keep")
    ids = as_ids(values)
    if ids.size not in (*ids.shape, 1):
        raise ValueError(f"ids must be 1-D, with an id for each row; got shape {ids.shape}")
    return ids.reshape(-1)


def _largest(integers: Array) -> int:
    return max(-int(integers.min(initial=0)), int(integers.max(initial=0)))


def _as_array(values: Any) -> Array:
    if hasattr(values, "detach") and hasattr(values, "cpu"):  # PyTorch.
        values = values.detach().cpu()
    plain = hasattr(values, "__array__")
    is_arrow = hasattr(values, "__arrow_c_array__") or hasattr(values, "__arrow_c_stream__")
    if is_arrow and (not plain or type(values).__module__.startswith("pyarrow")):
        from deltaemg._convert import arrow

        return arrow.to_vectors(values)
    if isinstance(values, np.ndarray) or not hasattr(values, "__dlpack__"):
        return _unmasked(values, "vectors")
    try:
        return np.asarray(values) if plain else np.from_dlpack(values)
    except (TypeError, RuntimeError, BufferError) as error:
        wide = _core.widen_bfloat16(values)
        if wide is None:
            raise TypeError(f"vectors must be real numbers in the CPU's memory: {error}") from None
        return wide


def _unpacked(cells: Array) -> Array:
    one_column = cells.shape[1:] == (1,)
    if cells.size and (one_column or cells.ndim == 1):
        lists = (list, tuple, np.ndarray)
        sizes = [len(cell) if isinstance(cell, lists) else None for cell in cells.flat]
        if len(set(sizes)) > 1:
            if None in sizes:
                raise ValueError(f"row {sizes.index(None)}: the vector is missing")
            row = next(row for row, size in enumerate(sizes) if size != sizes[0])
            raise ValueError(f"row {row} has {sizes[row]} values, but row 0 has {sizes[0]}")
    array = np.asarray(cells.tolist())
    return array[:, 0] if one_column and array.ndim == 3 else array


def _unmasked(values: Any, name: str) -> Array:
    if isinstance(values, np.ma.MaskedArray) and np.any(values.mask):
        raise ValueError(f"{name} must not have masked entries")
    return np.asarray(values)


def _type_name(values: object, array: Array) -> str:
    if array.ndim == 0:
        return type(values).__name__
    return "text" if array.dtype.kind in "US" else str(array.dtype)


def _whole(number: Decimal) -> Decimal | int:
    is_whole = number.is_finite() and number.adjusted() < 40 and number == int(number)
    return int(number) if is_whole else number


def _ids_one_by_one(items: list[Any], name: str) -> IdArray:
    # NumPy would turn a mix of large and small integers into floats.
    if any(issubclass(own, Decimal) for own in set(map(type, items))):  # As warehouses give them.
        items = [_whole(item) if isinstance(item, Decimal) else item for item in items]
    for own in set(map(type, items)):
        if issubclass(own, bool | np.bool_):
            raise TypeError(f"{name} must be integers, not a mask: use numpy.flatnonzero(mask)")
        if not hasattr(own, "__index__"):
            raise TypeError(f"{name} must be integers, not {own.__name__}")
    numbers = list(map(operator.index, items))
    extreme = max(numbers, key=abs, default=0)
    if abs(extreme) > MAX_INTEGER:
        raise ValueError(f"{name} must lie between 0 and 2**63 - 1, but one is {extreme}")
    return np.array(numbers, np.int64)
