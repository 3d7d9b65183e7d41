"""Which rows `add` has replaced since a search, so that no hit gets another row's attributes."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from deltaemg._types import Array, IdArray

_linking = threading.Lock()


class Addition:
    """The ids and keys that one `add` names. Each links to the next, and only results hold old
    ones, so they go when the results do."""

    __slots__ = ("ids", "keys", "next")

    def __init__(self, ids: IdArray | None = None, keys: Sequence[str] | None = None) -> None:
        self.ids = None if ids is None else ids.copy()
        self.keys = keys
        self.next: Addition | None = None


class News:
    """Those of one index. A search notes `latest` before it starts."""

    def __init__(self) -> None:
        self.latest = Addition()
        self._under_way: set[Addition] = set()

    @contextmanager
    def adding(self, ids: IdArray | None, keys: Sequence[str] | None) -> Iterator[None]:
        """Around an `add`. One that names neither ids nor keys replaces nothing."""
        addition = Addition(ids, keys)
        self._under_way.add(addition)
        stands = ids is not None or keys is not None  # Also after Ctrl-C in the upkeep.
        try:
            yield
        except (TypeError, ValueError):
            stands = False
            raise
        finally:
            with _linking:
                if stands:
                    self.latest.next = self.latest = addition
                self._under_way.remove(addition)

    def replaced(self, since: Addition | None, ids: IdArray, keys: Array) -> Array:
        """Which of a search's hits may have been. Ask after reading their attributes."""
        additions = list(self._under_way.copy())
        while since is not None and (since := since.next) is not None:
            additions.append(since)
        named = {
            key for addition in additions for key in addition.keys or () if isinstance(key, str)
        }
        numbered = [addition.ids for addition in additions if addition.ids is not None]
        by_key = np.fromiter(map(named.__contains__, keys), bool, len(keys))
        return np.asarray(by_key | np.isin(ids, np.concatenate([ids[:0], *numbered])))
