"""Copies of documents' metadata in an index's attributes, so that the library tests the filters.

A key is copied when a filter first names it. Documents may differ in its type, and a column may
not, so it has a column for each type that it holds. Lists, and the values that the library has no
type for, are written as strings that are equal where the values are.
"""

import functools
import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from deltaemg import Index, _core
from deltaemg._convert.conditions import Translator, column_test
from deltaemg._convert.values import MAX_INTEGER, Time, plain

Metadata = Mapping[Any, Any]
Slot = tuple[str, str]  # A column's kind, and the family of a value in it, or of a list's item.

MOST_KEYS = 128  # With six columns each, they stay within the library's limit.
_LONGEST = 1024  # A longer text is hardly worth a second copy.
_FAMILIES = {"integer": "numbers", "real": "numbers", "string": "strings", "time": "times"}
_EMPTY_LIST = "list", ""
_LISTS = list, tuple, set, frozenset


class LackingError(Exception):
    """A filter names a key that has no copy yet."""


class Copy(NamedTuple):
    """A value as its column holds it."""

    kind: str
    value: Any

    @property
    def item(self) -> str:
        """As a list holds it."""
        if self.kind == "list":
            return f"objects:{_short(ascii(self.value))}"
        whole = self.kind == "real" and self.value.is_integer()
        return f"{_family(self.kind)}:{int(self.value) if whole else self.value}"


class Mirror:
    """Which keys an index has copies of, and how many documents have each type there."""

    def __init__(self) -> None:
        self.counts: dict[Any, Counter[Slot]] = {}
        self.revision = 0  # A condition that is older knows too few columns.

    def copy(self, keys: Iterable[Any], index: Index, metadata: Mapping[int, Metadata]) -> None:
        """`metadata` is that of every row, by id."""
        for key in keys:
            copies = _copies(key, metadata.values())
            index.set_attributes(list(metadata), _columns(key, copies))
            self.counts[key] = _count(copies)

    def adopt(self, keys: Iterable[Any], metadata: Sequence[Metadata]) -> None:
        """Of an index that has these copies already."""
        self.counts.update((key, _count(_copies(key, metadata))) for key in keys)

    def columns(self, metadata: Sequence[Metadata]) -> dict[str, list[Any]]:
        """The attributes of new rows."""
        own = (_columns(key, _copies(key, metadata)) for key in self.counts)
        return {name: values for columns in own for name, values in columns.items()}

    def note(self, gone: Sequence[Metadata], new: Sequence[Metadata]) -> None:
        """After a change to the index, and before searches can see its documents."""
        for key, before in self.counts.items():
            after = self.counts[key] = (
                before + _count(_copies(key, new)) - _count(_copies(key, gone))
            )
            self.revision += after.keys() != before.keys()

    def condition(self, conditions: object) -> _core.Condition:
        """The filter as a condition on the copies. Raises LackingError where one is lacking."""
        return Translator(self._test).conditions(conditions)

    def _test(self, key: Any, name: str, operand: Any, negated: bool) -> _core.Condition:
        if key not in self.counts:
            raise LackingError
        given = list(map(_copy, operand if name == "$in" else [operand]))
        copies = [copy for copy in given if copy is not None]
        kinds = frozenset(copy.kind for copy in copies)
        if name not in ("$in", "$contains") and "string" in kinds and _is_cut(copies[0]):
            raise ValueError(f"{name} takes a string of at most {_LONGEST} bytes")
        plan = _plan(ascii(key), frozenset(self.counts[key]), name, kinds, negated)
        tests = []
        for column, kind, reaching in plan:
            if values := [_operand(kind, copy) for copy in copies if copy.kind in reaching]:
                tests.append(column_test(column, name, values if name == "$in" else values[0]))
        if name == "$in" and len(copies) < len(given):
            tests.append(_core.all_of(column_test(column, name, [None]) for column, *_ in plan))
        return tests[0] if len(tests) == 1 else _core.any_of(tests)


def keys_in(conditions: object) -> set[Any]:
    """Those that a filter names. Raises where it is malformed."""
    keys = set()

    def note(key: Any, *_: object) -> _core.Condition:
        keys.add(key)
        return _core.all_of([])

    Translator(note).conditions(conditions)
    return keys


@functools.lru_cache(maxsize=1024)
def _plan(
    key: str, held: frozenset[Slot], name: str, operands: frozenset[str], negated: bool
) -> list[tuple[str, str, set[str]]]:
    """Each column, its kind, and the kinds of the operands that it is tested against.

    Equality may pass over documents of another type. Any other test would have to guess.
    """
    typed = held - {_EMPTY_LIST}
    for operand in sorted(operands) if typed else ():
        if not any(_reaches(name, operand, slot) for slot in typed):
            raise _mismatch(key, name, typed, operand)
    for slot in sorted(typed) if operands and (negated or name != "$in") else ():
        if not any(_reaches(name, operand, slot) for operand in operands):
            raise _mismatch(key, name, [slot], min(operands))
    return [
        (_column(key, kind), kind, {k for k in operands if _reaches(name, k, (kind, _family(k)))})
        for kind in sorted({kind for kind, _ in held})
    ]


def _family(kind: str) -> str:
    """Values can be compared where this is the same."""
    return _FAMILIES.get(kind, "objects")


def _reaches(name: str, operand: str, slot: Slot) -> bool:
    kind, family = slot
    if operand == "list":
        return name == "$in" and kind == "list"
    if kind == "list":
        return name in ("$in", "$contains") and family == _family(operand)
    if name == "$contains" or (name != "$in" and kind == "object"):
        return False
    return _family(kind) == _family(operand) or (kind, operand) == ("time", "string")


def _mismatch(key: str, name: str, slots: Iterable[Slot], operand: str) -> ValueError:
    held = sorted({f"lists of {family}" if kind == "list" else family for kind, family in slots})
    return ValueError(
        f"the filter is wrong: {key} holds {' and '.join(held)}, which "
        f"{'it' if name == '$in' else name} cannot compare with "
        f"{'lists' if operand == 'list' else _family(operand)}"
    )


def _operand(kind: str, copy: Copy) -> Any:
    if kind == "list" and copy.kind != "list":
        return copy.item
    return np.datetime64(copy.value, "us") if copy.kind == "time" else copy.value


def _copies(key: Any, metadata: Iterable[Metadata]) -> list[Copy | None]:
    return [_copy(row.get(key)) for row in metadata]


def _count(copies: list[Copy | None]) -> Counter[Slot]:
    kinds = Counter(copy.kind for copy in copies if copy is not None)
    counts = Counter({(k, _family(k)): n for k, n in kinds.items() if k != "list"})
    for items in (copy.value for copy in copies if copy is not None and copy.kind == "list"):
        counts.update({("list", item.partition(":")[0]) for item in items} or [_EMPTY_LIST])
    return counts


def _column(key: str, kind: str) -> str:
    """Of a key as `ascii` gives it. The digest keeps apart those that differ only in case."""
    return f"{key[:64]} {kind} {_digest(key)[:16]}"


def _columns(key: Any, copies: list[Copy | None]) -> dict[str, list[Any]]:
    return {
        _column(ascii(key), kind): [
            _operand(kind, c) if c and c.kind == kind else None for c in copies
        ]
        for kind in sorted({copy.kind for copy in copies if copy is not None})
    }


def _copy(given: Any) -> Copy | None:
    if isinstance(given, str):
        return Copy("string", _short(given))
    if isinstance(given, _LISTS) or getattr(given, "ndim", 0) > 0:
        items = [copy.item for copy in map(_copy, given) if copy is not None]
        return Copy("list", sorted(items) if isinstance(given, set | frozenset) else items)
    if isinstance(given, Mapping):
        pairs = (_copy([[key], [value]]) for key, value in given.items())
        return Copy("object", _short(ascii(sorted(map(ascii, pairs)))))
    try:
        value = plain(given)
    except TypeError:
        return Copy("object", _short(f"{type(given).__name__} {given!a}"))
    if isinstance(value, str):
        return Copy("string", _short(value))
    if isinstance(value, Time):
        return Copy("time", value.microseconds)
    if isinstance(value, int):
        fits = -MAX_INTEGER - 1 <= value <= MAX_INTEGER
        return Copy("integer", int(value)) if fits else Copy("object", _short(hex(value)))
    return None if value is None else Copy("real", value)


def _short(text: str) -> str:
    """Its bytes, which keep its order, and can hold a lone surrogate."""
    raw = str.encode(text, errors="surrogatepass").decode("latin-1")
    return raw if len(raw) <= _LONGEST else raw[:_LONGEST] + _digest(raw)


def _is_cut(copy: Copy) -> bool:
    return len(copy.value) > _LONGEST


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
