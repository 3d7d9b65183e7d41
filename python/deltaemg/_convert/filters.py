"""Tells an `allow` or a `where` for a whole batch from one for each of its queries."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from deltaemg._convert.arrays import as_ids


def where_of_each(where: Any, queries: int) -> list[Any] | None:
    """A condition or None for each query. It is None where one holds for them all."""
    is_list = isinstance(where, list | tuple) or hasattr(where, "__array__")
    return _counted(list(where), "conditions in where", queries) if is_list else None


def allow_of_each(allow: Any, queries: int) -> list[Any] | None:
    """Likewise ids, a filter or None. The rows of a matrix may be padded with -1."""
    if getattr(allow, "ndim", 1) == 2:
        each = [row[row != -1] for row in as_ids(allow, "allow")]
    elif _has_rows(allow):
        each = list(allow)
    else:
        return None
    return _counted(each, "rows in allow", queries)


def _has_rows(allow: Any) -> bool:
    if not isinstance(allow, list | tuple) and getattr(allow, "dtype", None) != np.dtype(object):
        return False
    first = next((item for item in allow if item is not None), None)
    if first is None:
        return len(allow) > 0
    is_one_id = getattr(first, "ndim", 1) == 0
    return not is_one_id and hasattr(first, "__len__") and not isinstance(first, str | Mapping)


def _counted(each: list[Any], what: str, queries: int) -> list[Any]:
    if len(each) != queries:
        raise ValueError(f"there are {queries} queries, but {len(each)} {what}")
    return each
