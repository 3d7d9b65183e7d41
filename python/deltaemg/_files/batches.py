"""The input of `Index.build_file`, a little at a time."""

import os
from collections.abc import Callable
from typing import Any

from deltaemg._convert.arrays import as_rows
from deltaemg._convert.columns import as_arrays, is_single, named_columns
from deltaemg._convert.rows import Roles, Rows
from deltaemg._files.readers import VectorFile, read_batches
from deltaemg._types import Reading

_BATCH_BYTES = 1 << 20
_ROLES = {"ids": "id", "labels": "label", "keys": "key"}


class Feeder:
    """Hands batches to `take`, each with its share of what was given for all rows."""

    def __init__(
        self,
        take: Callable[[Rows, str], None],
        given: Rows,
        metric: str | None,
        roles: Roles | None = None,
    ) -> None:
        self._take = take
        self._metric = metric
        self._has_metric = metric is not None
        self._rows = 0
        self.roles = roles  # Those of the first file, which the others follow.
        whole = given._replace(attributes=None).converted()._asdict()
        self._given = {name: whole[name] for name in _ROLES if whole[name] is not None}
        self._has_columns = given.attributes is not None
        named = named_columns(given.attributes) if self._has_columns else []
        self._constants = {name: values for name, values in named if is_single(values)}
        self._columns = as_arrays({n: v for n, v in named if n not in self._constants})

    def feed_all(self, source: Any, reading: Reading) -> None:
        """`source` is a file, an array, or any number of either."""
        for part in [source] if _is_file(source) or hasattr(source, "shape") else source:
            if _is_file(part):
                read_batches(part, self._feed_file, _BATCH_BYTES, self.roles, **reading)
            elif reading:
                raise ValueError("the options for reading apply to files only")
            else:
                self._feed_array(part if hasattr(part, "shape") else as_rows(part))
        self._require_enough(exactly=True)

    def _feed_array(self, array: Any) -> None:
        if len(array.shape) != 2 or len(array) == 0:
            return self._feed(Rows(array))
        step = max(1, _BATCH_BYTES // max(1, 4 * array.shape[1]))
        for first in range(0, len(array), step):
            self._feed(Rows(array[first : first + step]))

    def _feed_file(self, batch: VectorFile) -> None:
        named = batch.metric or batch.unknown_metric
        if not self._has_metric and named not in (None, self._metric):
            if self._rows:
                raise ValueError("the files are meant for different distances: pass metric")
            self._metric = named
        self.roles = self.roles or batch._roles
        # A column that the caller's values displace is not the index's.
        displaced: dict[str, Any] = {_ROLES[name]: "" for name in self._given}
        roles = batch._roles._replace(**displaced)
        if self._has_columns:
            roles = roles._replace(attributes=())
        self._feed(
            Rows(batch.vectors, batch.ids, batch.labels, batch.keys, batch.attributes, roles)
        )

    def _feed(self, own: Rows) -> None:
        vectors = as_rows(own.vectors)
        share = slice(self._rows, self._rows + len(vectors))
        self._rows = share.stop
        self._require_enough(exactly=False)
        given = {name: whole[share] for name, whole in self._given.items()}
        if self._has_columns:
            columns = {name: whole[share] for name, whole in self._columns.items()}
            given["attributes"] = columns | self._constants
        self._metric = self._metric or "l2"
        self._take(own._replace(vectors=vectors, **given).converted(), self._metric)

    def _require_enough(self, *, exactly: bool) -> None:
        columns = {f"values of {name!r}": whole for name, whole in self._columns.items()}
        for name, values in (self._given | columns).items():
            if len(values) != self._rows if exactly else len(values) < self._rows:
                count = f"{self._rows}" if exactly else f"{self._rows} or more"
                raise ValueError(f"got {len(values)} {name} for {count} vectors")


def _is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(source, "read")
