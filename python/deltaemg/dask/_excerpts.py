"""The few stored rows that a call names, gathered from the shards into an index on the client.

The call is made on that stand-in first. So it is checked, and its ids are resolved, by the same
code as in one index.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from deltaemg import Index
from deltaemg._types import Array, IdArray


class Excerpt(NamedTuple):
    """Rows of one shard, without their vectors."""

    ids: IdArray
    keys: Array
    attributes: dict[str, Array]


def excerpt(index: Index, ids: IdArray, keys: list[str], columns: list[str]) -> Excerpt:
    """The rows that have one of the ids or keys."""
    held = index.ids_of([key for key in keys if isinstance(key, str) and key in index])
    held = np.union1d(held, ids[np.isin(ids, index.ids())] if len(ids) else ids)
    return Excerpt(held, index.keys_of(held), index.attributes(held, columns=columns))


def stand_in(excerpts: Iterable[Excerpt], next_id: int = 0) -> Index:
    """An index of those rows, whose new ids count from `next_id`."""
    index = Index(1, kind="graph")
    if next_id:
        index.remove(index.add(points(1), next_id - 1, progress=False), progress=False)
    for ids, keys, attributes in excerpts:
        keyed = keys.astype(bool)
        index.add(points(keyed.sum()), ids[keyed], keys=keys[keyed], progress=False)
        index.add(points((~keyed).sum()), ids[~keyed], progress=False)
        index.set_attributes(ids, attributes)
    return index


def points(count: int) -> Array:
    """Vectors for rows that need none. Being equal, they cost one node in all."""
    return np.zeros((count, 1), np.uint8)
