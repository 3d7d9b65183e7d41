"""Vectors together with what comes with them: ids, labels, keys and attributes."""

import uuid
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from deltaemg._convert.arrays import as_row_ids
from deltaemg._convert.columns import as_columns, as_list
from deltaemg._types import Array, Keys


class Roles(NamedTuple):
    """What a table's columns were used for. An index remembers it, for reading the next table."""

    key: str = ""
    id: str = ""
    id_choice: str = "given"  # Or "named", or "guessed".
    label: str = ""
    attributes: Sequence[str] = ()
    coordinates: Sequence[str] = ()


class GuessedIds(np.ndarray[Any, np.dtype[np.int64]]):
    """From a column that only looks like ids, as pandas' index does. They replace no stored row."""

    column = "?"

    def __array_finalize__(self, source: Any) -> None:
        self.column = getattr(source, "column", self.column)

    def __array_wrap__(self, array: Array, *_: Any) -> Any:
        """What a caller computes from them is no guess."""
        return array.view(np.ndarray)[()]


class Rows(NamedTuple):
    """In any form that `Index.build` takes. All but the vectors may be None."""

    vectors: Any
    ids: Any = None
    labels: Any = None
    keys: Any = None
    attributes: Any = None
    roles: Roles | None = None

    def converted(self) -> "Rows":
        """As the library takes them. The vectors must be so already."""
        keys = None if self.keys is None else as_keys(self.keys, in_order=True)
        columns = as_columns(self.attributes, (len(self.vectors),))
        roles = self.roles
        if roles is None and isinstance(self.ids, GuessedIds):
            roles = Roles(id=self.ids.column, id_choice="guessed")
        return Rows(self.vectors, as_row_ids(self.ids), as_texts(self.labels), keys, columns, roles)


def as_keys(keys: Keys, *, in_order: bool = False) -> list[str]:
    """A string is one key, not a key for each letter."""
    if isinstance(keys, str | uuid.UUID):
        return [str(keys)]
    if in_order and isinstance(keys, set | frozenset):
        raise TypeError("keys must be in the order of the rows, which a set does not keep")
    if isinstance(keys, bytes) or not isinstance(keys, Iterable):
        raise TypeError(f"keys must be strings, not {type(keys).__name__}")
    return [str(key) if isinstance(key, uuid.UUID) else key for key in as_list(keys)]


def as_texts(texts: str | Iterable[str] | None) -> list[str] | None:
    """Labels, or columns' names. A string is one, not one for each letter."""
    return None if texts is None else [texts] if isinstance(texts, str) else as_list(texts)
