"""The input of `Index.build_file`, a little at a time."""

import os
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from deltaemg._arguments import as_labels, as_row_ids, as_rows
from deltaemg._columns import as_arrays, as_columns, as_keys, is_single, named_columns
from deltaemg._readers import GuessedIds, Roles, VectorFile, read_batches
from deltaemg._types import Array, Attributes, Ids, Keys, Reading

_BATCH_BYTES = 1 << 20


class Names(NamedTuple):
    """What comes with some vectors. Each may be None."""

    ids: Ids | None
    labels: Iterable[str] | None
    keys: Keys | None
    attributes: Attributes | None
    roles: Roles | None = None

    def for_core(self, vectors: Array) -> tuple[Any, ...]:
        """As the library takes them."""
        keys = None if self.keys is None else as_keys(self.keys, in_order=True)
        columns = as_columns(self.attributes, (len(vectors) if vectors.ndim > 1 else 1,))
        roles = self.roles
        if roles is None and isinstance(self.ids, GuessedIds):
            roles = Roles(id=self.ids.column, id_choice="guessed")
        return as_row_ids(self.ids), as_labels(self.labels), keys, columns, roles


class Feeder:
    """Hands batches to `take`, each with its share of the names that were given for all rows."""

    def __init__(
        self,
        take: Callable[[Array, tuple[Any, ...], str], None],
        given: Names,
        metric: str | None,
    ) -> None:
        self._take = take
        self._metric = metric
        self._has_metric = metric is not None
        self._rows = 0
        self._roles: Roles | None = None  # Those of the first file, which the others follow.
        labels = as_labels(given.labels)
        self._given: dict[str, Any] = {
            "ids": as_row_ids(given.ids),
            "labels": None if labels is None else list(labels),
            "keys": None if given.keys is None else as_keys(given.keys, in_order=True),
        }
        self._has_columns = given.attributes is not None
        named = named_columns(given.attributes) if self._has_columns else []
        self._constants = {name: values for name, values in named if is_single(values)}
        self._columns = as_arrays({n: v for n, v in named if n not in self._constants})

    def feed_all(self, source: Any, reading: Reading) -> None:
        """`source` is a file, an array, or any number of either."""
        for part in [source] if _is_file(source) or hasattr(source, "shape") else source:
            if _is_file(part):
                read_batches(
                    part,
                    self._feed_file,
                    _BATCH_BYTES,
                    progress=False,
                    remembered=self._roles,
                    **reading,
                )
            elif reading:
                raise ValueError("the options for reading apply to files only")
            else:
                self._feed_array(part if hasattr(part, "shape") else as_rows(part))
        self._require_enough(exactly=True)

    def _feed_array(self, array: Any) -> None:
        if len(array.shape) != 2 or len(array) == 0:
            return self._feed(array, Names(None, None, None, None))
        step = max(1, _BATCH_BYTES // max(1, 4 * array.shape[1]))
        for first in range(0, len(array), step):
            self._feed(array[first : first + step], Names(None, None, None, None))

    def _feed_file(self, batch: VectorFile) -> None:
        named = batch.metric or batch.unknown_metric
        if not self._has_metric and named not in (None, self._metric):
            if self._rows:
                raise ValueError("the files are meant for different distances: pass metric")
            self._metric = named
        self._roles = self._roles or batch._roles
        roles = batch._roles
        if roles is not None:  # A column that the caller's values displace is not the index's.
            roles = roles._replace(
                id=roles.id if self._given["ids"] is None else "",
                label=roles.label if self._given["labels"] is None else "",
                key=roles.key if self._given["keys"] is None else "",
                attributes=() if self._has_columns else roles.attributes,
            )
        self._feed(
            batch.vectors, Names(batch.ids, batch.labels, batch.keys, batch.attributes, roles)
        )

    def _feed(self, vectors: Any, own: Names) -> None:
        rows = as_rows(vectors)
        share = slice(self._rows, self._rows + len(rows))
        self._rows = share.stop
        self._require_enough(exactly=False)
        given = {name: whole[share] for name, whole in self._given.items() if whole is not None}
        if self._has_columns:
            columns = {name: whole[share] for name, whole in self._columns.items()}
            given["attributes"] = columns | self._constants
        self._metric = self._metric or "l2"
        self._take(rows, own._replace(**given).for_core(rows), self._metric)

    def _require_enough(self, *, exactly: bool) -> None:
        columns = {f"values of {name!r}": whole for name, whole in self._columns.items()}
        for name, values in (self._given | columns).items():
            if values is not None and (
                len(values) != self._rows if exactly else len(values) < self._rows
            ):
                count = f"{self._rows}" if exactly else f"{self._rows} or more"
                raise ValueError(f"got {len(values)} {name} for {count} vectors")


def _is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(source, "read")
