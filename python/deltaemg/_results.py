"""What `within` returns, and results as tables with a row for each hit."""

import importlib
from itertools import chain, pairwise
from typing import Any, cast

import numpy as np

from deltaemg._news import Addition
from deltaemg._types import Array, FloatArray, IdArray


def to_dict(result: Any, index: Any = None) -> dict[str, Array]:
    """The columns query, rank, id, key and distance. With the index, its attributes follow.

    A hit that has been removed or replaced since the search has None for each attribute.
    """
    if isinstance(result, RangeResult):
        rows: tuple[list[Array], ...] = result.ids, result.keys, result.distances
        ids, keys, distances = (
            np.concatenate([np.empty(0, dtype), *part])
            for part, dtype in zip(rows, ("int64", "object", "float32"), strict=True)
        )
        counts = np.array([len(row) for row in result.ids], np.int64)
    else:
        found = result.ids >= 0
        ids, keys, distances = result.ids[found], result.keys[found], result.distances[found]
        counts = np.atleast_2d(found).sum(axis=1)
    columns = {
        "query": np.repeat(np.arange(len(counts)), counts),
        "rank": np.arange(len(ids)) - np.repeat(np.cumsum(counts) - counts, counts),
        "id": ids,
        **({"key": keys} if any(keys) else {}),
        "distance": distances,
    }
    return joined(columns, {} if index is None else _attributes(index, result, ids, keys))


def joined(columns: dict[str, Array], attributes: dict[str, Array]) -> dict[str, Array]:
    """An attribute whose name is taken gets an underscore."""
    for name, values in attributes.items():
        free = name
        while free in columns:
            free += "_"
        columns[free] = values
    return columns


def _attributes(index: Any, result: Any, ids: IdArray, keys: Array) -> dict[str, Array]:
    while True:
        try:
            columns: dict[str, Array] = index.attributes(ids)
        except KeyError:
            stale = ~index._contains(ids)
        else:
            stale = index._news.replaced(result._since, ids, keys) & (ids >= 0)
            if not stale.any():
                return columns
        ids = np.where(stale, -1, ids)


def to_pandas(result: Any, index: Any = None) -> Any:
    """As `to_dict`, in a pandas data frame."""
    return as_frame("pandas", to_dict(result, index))


def to_polars(result: Any, index: Any = None) -> Any:
    """As `to_dict`, in a Polars data frame."""
    return as_frame("polars", to_dict(result, index))


def to_arrow(result: Any, index: Any = None) -> Any:
    """As `to_dict`, in an Arrow table."""
    return as_frame("pyarrow", to_dict(result, index))


def to_sparse(result: Any, mode: str = "distance") -> Any:
    """Zeros are stored, and each row keeps its order, as scikit-learn and scanpy expect."""
    if mode not in ("distance", "connectivity"):
        raise ValueError(f"mode must be 'distance' or 'connectivity', not {mode!r}")
    ids, distances = (np.atleast_2d(values) for values in result)
    found = ids >= 0
    values = distances[found] if mode == "distance" else np.ones(found.sum(), np.float32)
    starts = np.concatenate([[0], np.cumsum(found.sum(axis=1))])
    columns = result._job[2] if result._job else int(ids.max(initial=-1)) + 1
    sparse = importlib.import_module("scipy.sparse")
    return sparse.csr_matrix((values, ids[found], starts), shape=(len(ids), columns))


def key_array(keys: list[str], ids: IdArray) -> Array:
    """In the shape of `ids`, with None where the library has an empty key, or no keys at all."""
    return np.array([key or None for key in keys] or np.full(ids.size, None), object).reshape(
        ids.shape
    )


def as_frame(library: str, columns: dict[str, Array]) -> Any:
    """The table of pandas, Polars or PyArrow."""
    module = importlib.import_module(library)
    if library == "pandas":
        return module.DataFrame(columns)
    # From a list they infer a type, and from an array of objects they do not.
    typed = {name: v.tolist() if v.dtype == object else v for name, v in columns.items()}
    return module.table(typed) if library == "pyarrow" else module.DataFrame(typed)


class _Tabular:
    stats: dict[str, int]
    _since: Addition | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_since"}

    to_dict = to_dict
    to_pandas = to_pandas
    to_polars = to_polars
    to_arrow = to_arrow


class RangePair(tuple[IdArray, FloatArray], _Tabular):
    """What `within` returns for a 1-D query. It unpacks as `ids, distances`."""

    keys: Array

    @property
    def ids(self) -> IdArray:
        """The neighbours, nearest first."""
        return self[0]

    @property
    def distances(self) -> FloatArray:
        """Their distances."""
        return self[1]

    def __sizeof__(self) -> int:
        return super().__sizeof__() + sum(array.nbytes for array in (*self, self.keys))


class RangeResult(list[tuple[IdArray, FloatArray]], _Tabular):
    """What `within` returns: a list with an `(ids, distances)` pair for each query.

    `ids`, `distances` and `keys` have an array for each query, and `stats` the call's totals.
    """

    keys: list[Array]

    @property
    def ids(self) -> list[IdArray]:
        """Each query's neighbours, nearest first."""
        return [ids for ids, _ in self]

    @property
    def distances(self) -> list[FloatArray]:
        """Their distances."""
        return [distances for _, distances in self]

    def __sizeof__(self) -> int:
        return super().__sizeof__() + sum(a.nbytes for a in chain(*self, self.keys))


def range_result(
    flat: tuple[Any, ...], since: Addition, one_query: bool
) -> RangeResult | RangePair:
    """From the library's, which has the hits of all queries one after another."""
    offsets, ids, distances, texts, stats = flat
    parts = [slice(*bounds) for bounds in pairwise(offsets)]
    pairs, keys = [(ids[part], distances[part]) for part in parts], key_array(texts, ids)
    result: Any = RangePair(pairs[0]) if one_query else RangeResult(pairs)
    result.keys = keys if one_query else [keys[part] for part in parts]
    result.stats, result._since = stats, since
    return cast("RangeResult | RangePair", result)
