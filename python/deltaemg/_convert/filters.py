"""Tells an `allow` or a `where` for a whole batch from one for each of its queries."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from deltaemg._convert.arrays import as_ids
from deltaemg._types import IdArray


def as_allowed(ids: Any) -> IdArray:
    """The ids of one filter."""
    if isinstance(ids, Mapping):
        raise TypeError("allow must hold ids, or a list of them for each query, and not be a dict")
    array = as_ids(ids, "allow")
    if array.ndim > 1:
        raise ValueError(
            f"one filter takes a 1-D list of ids, not the shape {array.shape}; flatten it, or pass "
            "it as allow to give each query its row"
        )
    return array.reshape(-1)


def where_of_each(where: Any, queries: int) -> list[Any] | None:
    """A condition or None for each query. It is None where one holds for them all."""
    if hasattr(where, "__array__"):
        where = np.asarray(where)
        if where.dtype == bool:
            raise TypeError("where takes no mask: pass the ids that pass in allow, as ids[mask]")
        where = _items(where, "where")
    is_list = isinstance(where, list | tuple)
    return _counted(list(where), "conditions in where", queries) if is_list else None


def allow_of_each(allow: Any, queries: int) -> list[Any] | None:
    """Likewise ids, a filter or None. Their padding of -1 is left out."""
    if hasattr(allow, "columns"):
        raise TypeError("allow takes no table: pass its column of ids, or its to_numpy()")
    if hasattr(allow, "__array__"):
        array = np.asanyarray(allow)
        if array.ndim != 2 and not (array.ndim == 1 and array.dtype == object and _has_rows(array)):
            return None
        allow = list(array) if array.ndim == 2 else _items(array, "allow")
    elif not isinstance(allow, list | tuple) or not _has_rows(allow):
        return None
    # A list that stands several times stays one object, which becomes one filter.
    distinct = {id(ids): ids for ids in _counted(list(allow), "rows in allow", queries)}
    unpadded = {place: _unpadded(ids) for place, ids in distinct.items()}
    return [unpadded[id(ids)] for ids in allow]


def _unpadded(ids: Any) -> Any:
    if ids is None or hasattr(ids, "_core"):
        return ids
    array = as_allowed(ids)
    return array[array != -1]


def _has_rows(allow: Any) -> bool:
    first = next((item for item in allow if item is not None), None)
    if first is None:
        return len(allow) > 0
    is_sized = hasattr(first, "__len__") and getattr(first, "ndim", 1) > 0
    return is_sized and not isinstance(first, str | Mapping)


def _items(column: Any, name: str) -> list[Any]:
    """A null in a column is more likely a failed join than a wish for no filter."""
    if column.ndim != 1:
        raise ValueError(
            f"{name} must have one filter for each query, not the shape {column.shape}"
        )
    items = list(column)
    for query, item in enumerate(items):
        if item is None:
            raise ValueError(
                f"{name} has a null for query {query}; only in a list is None no filter"
            )
    return items


def _counted(each: list[Any], what: str, queries: int) -> list[Any]:
    if len(each) != queries:
        raise ValueError(f"there are {queries} queries, but {len(each)} {what}")
    return each
