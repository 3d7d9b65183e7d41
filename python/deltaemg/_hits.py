"""The rows that a store returns."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from deltaemg import _results
from deltaemg._convert.columns import from_columns
from deltaemg._convert.values import as_objects
from deltaemg._types import Array


class Table:
    """Rows of a store, as they stood at one moment. Iterating gives a dictionary for each."""

    def __init__(self, parts: tuple[Any, ...]) -> None:
        self._keys, self._texts, self._columns, self._vectors = parts[:4]

    def _shaped(self, flat: Array, _padding: object = None) -> Any:
        return flat

    @cached_property
    def keys(self) -> Array | Any:
        """The rows' keys."""
        return self._shaped(_objects(self._keys))

    @cached_property
    def texts(self) -> Array | Any:
        """Their texts; None where a row has none."""
        return self._shaped(_objects(self._texts))

    @cached_property
    def attributes(self) -> dict[str, Array | Any]:
        """Each column's values, as `Index.attributes` gives them."""
        return {name: self._shaped(v) for name, v in from_columns(self._columns, (-1,)).items()}

    @cached_property
    def vectors(self) -> Array | Any:
        """Their vectors, if the call asked for them; or else None."""
        return None if self._vectors is None else self._shaped(self._vectors, np.nan)

    def _own_columns(self) -> dict[str, Array]:
        return {"key": _objects(self._keys), "text": _objects(self._texts)}

    def to_dict(self) -> dict[str, Array]:
        """Flat columns, with a row for each of its own. The attributes come last."""
        return _results.joined(self._own_columns(), from_columns(self._columns, (-1,)))

    def to_pandas(self) -> Any:
        """As `to_dict`, in a pandas data frame."""
        return _results.as_frame("pandas", self.to_dict())

    def to_polars(self) -> Any:
        """As `to_dict`, in a Polars data frame."""
        return _results.as_frame("polars", self.to_dict())

    def to_arrow(self) -> Any:
        """As `to_dict`, in an Arrow table."""
        return _results.as_frame("pyarrow", self.to_dict())

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        columns = self.to_dict()
        for values in zip(*map(as_objects, columns.values()), strict=True):
            yield dict(zip(columns, values, strict=True))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(keys={self.keys!r})"


class Hits(Table):
    """What a search of a store returns, best first.

    For one query, each array has an entry for each hit. For a batch, `search` gives the shape
    (queries, k), with short rows padded by None, and `within` a list with an array for each query.
    """

    def __init__(self, parts: tuple[Any, ...], width: int | None) -> None:
        """`width` is None for one query, and 0 for a list of arrays."""
        super().__init__(parts)
        self._offsets, self._distances, scores, self._bounds, self._stats = parts[4:]
        self._scores = np.frombuffer(scores)
        self._width = width

    def _shaped(self, flat: Array, padding: object = None) -> Any:
        if self._width is None:
            return flat
        if self._width == 0:
            return [flat[first:end] for first, end in pairwise(self._offsets)]
        shape = len(self._offsets) - 1, self._width, *flat.shape[1:]
        if len(flat) == shape[0] * shape[1]:
            return flat.reshape(shape)
        values = as_objects(flat) if padding is None else flat
        padded = np.full(shape, padding, values.dtype)
        padded[self._places()] = values
        return padded

    def _places(self) -> tuple[Array, Array]:
        counts = np.diff(self._offsets)
        queries = np.repeat(np.arange(len(counts)), counts)
        return queries, np.arange(len(queries)) - np.asarray(self._offsets)[queries]

    @cached_property
    def distances(self) -> Array | Any:
        """To the query's vector; NaN in a search by keywords alone."""
        return self._shaped(self._distances, np.inf)

    @cached_property
    def scores(self) -> Array | Any:
        """Larger is better: the negated distance, BM25, or the rank fusion of the two."""
        return self._shaped(self._scores, -np.inf)

    @property
    def error_bound(self) -> Array | Any:
        """For each query's vector half, the proven relative error; inf where nothing is proven."""
        return self._bounds[0] if self._width is None else self._bounds

    @property
    def stats(self) -> dict[str, int]:
        """The call's totals, as in `Result`."""
        return dict(self._stats)

    def _own_columns(self) -> dict[str, Array]:
        queries, ranks = self._places()
        figures = {"distance": self._distances, "score": self._scores}
        return {"query": queries, "rank": ranks, **super()._own_columns(), **figures}


def _objects(items: list[Any]) -> Array:
    return np.fromiter(items, object, len(items))
