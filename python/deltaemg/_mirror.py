"""Documents' metadata as a store's attributes, so that the library tests the filters.

Documents may differ in a key's type, and a column may not. So a key has a column for each kind of
value that it has held. The first takes the key's own name, where it can, and the others a suffix.
The values that the library has no type for are written as strings that are equal where they are.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from deltaemg import _core
from deltaemg._convert.conditions import Translator, column_test
from deltaemg._convert.values import EXACT_IN_A_FLOAT, MAX_INTEGER, Time, plain

Metadata = Mapping[Any, Any]
Counting = Callable[[_core.Condition], int]

WHOLE = "_metadata"  # All of it, as JSON.
REST = "_metadata_rest"  # What one string cannot hold of that.
_LEFT_OUT = "_metadata_left_out"  # The digests of the row's keys that found no room.
_RESERVED = WHOLE, REST, _LEFT_OUT

# The library's limits.
_MOST_COLUMNS = 1024
_MOST_ITEMS = 1 << 20
LONGEST_STRING = 8 << 20

_LONGEST_COPY = 1024
# The library's own types. Values can be compared where their families are the same.
_PLAIN = {
    "boolean": "numbers",
    "integer": "numbers",
    "real": "numbers",
    "string": "strings",
    "timestamp": "times",
    "strings": "strings",
}
# A list that holds more than strings has a column for each family of items, and a digest.
_ITEMS = {f"items-{family}": family for family in ("numbers", "strings", "times", "objects")}
_FAMILIES = _PLAIN | _ITEMS | {"bytes": "strings", "object": "objects", "list": "lists"}
_LISTS = {"strings", "list", *_ITEMS}
_SUFFIXED = re.compile(rf".* ({'|'.join(_FAMILIES)}) ([0-9a-f]{{16}})", re.DOTALL)
_TRUE, _FALSE = _core.Condition("TRUE"), _core.Condition("FALSE")


class Copy(NamedTuple):
    """A value as the library takes it. A "list" holds its items' copies."""

    kind: str
    value: Any

    @property
    def family(self) -> str:
        """What it can be compared with."""
        return "lists" if self.kind in _LISTS else _FAMILIES[self.kind]

    @property
    def item(self) -> str:
        """A string that, within the family, is equal where the values are."""
        if self.kind == "list":
            return _digest(ascii([(item.family, item.item) for item in self.value]))
        if self.kind == "strings":
            return _digest(ascii(self.value))
        if self.kind == "string":
            return _short(self.value)
        is_whole = self.kind == "boolean" or (self.kind == "real" and self.value.is_integer())
        return str(int(self.value) if is_whole else self.value)

    def cells(self) -> dict[str, Any]:
        """Its entry in each kind of column."""
        if self.kind != "list":
            return {self.kind: self.value}
        lists = defaultdict(list)
        for item in self.value:
            lists[f"items-{'objects' if item.family == 'lists' else item.family}"].append(item.item)
        return {"list": self.item, **lists}


class Mirror:
    """Which of a store's columns hold which key. Released pickles name this class."""

    def __init__(self, columns: Mapping[str, str]) -> None:
        self.columns = columns
        self._plain: dict[str, str] = {}
        self._suffixed: dict[str, dict[str, str]] = {}  # By the key's digest.
        for name, kind in columns.items():
            if suffix := _SUFFIXED.fullmatch(name):
                self._suffixed.setdefault(suffix[2], {})[name] = suffix[1]
            elif name not in _RESERVED:
                self._plain[name] = kind

    def _kinds(self, key: Any) -> dict[str, str]:
        """The key's columns, with the kind of each."""
        own = {key: self._plain[key]} if key in self._plain else {}
        return own | self._suffixed.get(_key_digest(key), {})

    def attributes(self, metadata: Sequence[Metadata]) -> dict[str, list[Any]]:
        """Those of new rows. The store must keep these columns until they are added."""
        attributes: dict[str, list[Any]] = defaultdict(lambda: [None] * len(metadata))
        taken = {*map(str.lower, self.columns), *_RESERVED}
        for key, cells in _cells_by_key(metadata):
            names = {kind: name for name, kind in reversed(self._kinds(key).items())}
            _join_numbers(cells, names)
            for kind, values in cells.items():
                name = names.get(kind)
                if name is None and len(taken) < _MOST_COLUMNS:
                    name = _new_name(key, kind, taken)
                    taken.add(name.lower())
                for row, value in values.items():
                    if name is not None and (kind not in _LISTS or len(value) <= _MOST_ITEMS):
                        attributes[name][row] = value
                    elif (left_out := attributes[_LEFT_OUT])[row] is None:
                        left_out[row] = [_key_digest(key)]
                    else:
                        left_out[row].append(_key_digest(key))
        return dict(attributes)

    def update(self, metadata: dict[Any, Any], row: Mapping[str, Any]) -> None:
        """Bring in what a `Store` has written, from the row's attributes that are not missing."""
        for name in self._plain.keys() & (row.keys() | metadata.keys()):
            stored, given = row.get(name), metadata.get(name)
            if type(stored) is type(given) and stored == given:
                continue
            copy = _copy(given)
            if stored is None:
                is_elsewhere = _LEFT_OUT in row or row.keys() & self._kinds(name).keys()
                if copy is not None and not is_elsewhere:
                    del metadata[name]
            elif copy is None or _identity(copy) != _identity(_copy(stored)):
                metadata[name] = stored

    def conditions(self, filter: object, count: Counting) -> list[_core.Condition]:
        """The filter; and after it, what keeps out new rows that it would have been refused for."""
        guards: dict[Any, _core.Condition] = {}

        def is_held(reason: Any, lacking: _core.Condition) -> bool:
            if reason in guards or count(_core.negation(lacking)) == 0:
                guards[reason] = lacking
            return reason not in guards

        def test(key: Any, name: str, operand: Any, negated: bool) -> _core.Condition:
            if _LEFT_OUT in self.columns:
                lacking = _core.negation(_core.contains(_LEFT_OUT, _key_digest(key)))
                if is_held((_LEFT_OUT, key), lacking):
                    raise ValueError(
                        f"a dictionary cannot test {key!r}, which came after the store's limit of "
                        f"{_MOST_COLUMNS} attributes or has too long a list; use a function"
                    )
            return _test(key, self._kinds(key), name, operand, negated, is_held)

        return [Translator(test).conditions(filter), *guards.values()]


def _test(
    key: Any,
    kinds: dict[str, str],
    name: str,
    operand: Any,
    negated: bool,
    is_held: Callable[[str, _core.Condition], bool],
) -> _core.Condition:
    given = list(map(_copy, operand if name == "$in" else [operand]))
    copies = [copy for copy in given if copy is not None]
    if name != "$in" and not copies:  # No row is above or below None, nor under a negation.
        return _TRUE if negated else _FALSE
    families = {copy.family for copy in copies}
    held = {column: kind for column, kind in kinds.items() if kind != "list"}
    is_mixed = len({_FAMILIES[kind] for kind in held.values()}) > 1
    if is_mixed or _mismatch(key, name, held.values(), families, negated):
        # A column outlasts its rows. An empty list has no type.
        held = {
            column: kind
            for column, kind in held.items()
            if is_held(column, _core.one_of(column, [None, []] if kind == "strings" else [None]))
        }
        if error := _mismatch(key, name, held.values(), families, negated):
            raise error
    tests = []
    for column, kind in kinds.items():
        reaching = (copy for copy in copies if _reaches(name, copy.family, kind))
        values = [value for copy in reaching for value in _operands(name, copy, kind)]
        if values and (column in held or kind in _LISTS):
            tests.append(column_test(column, name, values if name == "$in" else values[0]))
    if len(copies) < len(given):
        tests.append(_core.all_of([_TRUE, *(_core.one_of(column, [None]) for column in kinds)]))
    return _core.any_of(tests) if len(tests) > 1 else tests[0] if tests else _FALSE


def _mismatch(
    key: Any, name: str, kinds: Iterable[str], operands: set[str], negated: bool
) -> ValueError | None:
    """Equality may pass over documents of another type. Any other test would have to guess."""

    def error(held: Iterable[str], operand: str) -> ValueError:
        words = {f"{'lists of ' * (kind in _LISTS)}{_FAMILIES[kind]}" for kind in held}
        return ValueError(
            f"the filter is wrong: {key!a} holds {' and '.join(sorted(words))}, which "
            f"{'it' if name == '$in' else name} cannot compare with {operand}"
        )

    held = sorted(kinds)
    for operand in sorted(operands) if held else ():
        if not any(_reaches(name, operand, kind) for kind in held):
            return error(held, operand)
    for kind in held if operands and (negated or name != "$in") else ():
        if not any(_reaches(name, operand, kind) for operand in operands):
            return error([kind], min(operands))
    return None


def _reaches(name: str, operand: str, kind: str) -> bool:
    """Whether the operator compares that family with that kind of column."""
    family = _FAMILIES[kind]
    if operand == "lists":
        return name == "$in" and kind in _LISTS
    if kind in _LISTS:
        return name in ("$in", "$contains") and family == operand
    if name == "$contains" or (name != "$in" and kind == "object"):
        return False
    return family == operand or (family, operand) == ("times", "strings")


def _operands(name: str, copy: Copy, kind: str) -> list[Any]:
    """The value for that kind of column, unless it can equal none there."""
    if copy.family == "lists":
        return [copy.cells()[kind]] if copy.kind == kind else []
    if kind in _ITEMS:
        return [copy.item]
    if "bytes" not in (kind, copy.kind):
        return [copy.value]
    if name not in ("$in", "$contains") and (
        copy.kind == "bytes" or len(copy.item) > _LONGEST_COPY
    ):
        raise ValueError(f"{name} takes valid text of at most {_LONGEST_COPY} bytes here")
    return [copy.item] if kind == "bytes" else []


def _cells_by_key(metadata: Sequence[Metadata]) -> Iterable[tuple[Any, dict[str, dict[int, Any]]]]:
    """For each key and each kind of column, the rows' entries."""
    keys: dict[str, tuple[Any, dict[str, dict[int, Any]]]] = {}
    for row, own in enumerate(metadata):
        for key, value in own.items():
            if (copy := _copy(value)) is not None:
                _, cells = keys.setdefault(_spelled(key), (key, {}))
                for kind, cell in copy.cells().items():
                    cells.setdefault(kind, {})[row] = cell
    return keys.values()


def _join_numbers(cells: dict[str, dict[int, Any]], names: Mapping[str, str]) -> None:
    """Whole numbers among floats need no column of their own."""
    if "integer" in cells and "integer" not in names and ("real" in cells or "real" in names):
        integers = cells["integer"]
        if all(abs(value) <= EXACT_IN_A_FLOAT for value in integers.values()):
            cells.setdefault("real", {}).update((row, float(n)) for row, n in integers.items())
            del cells["integer"]


def _new_name(key: Any, kind: str, taken: set[str]) -> str:
    is_name = isinstance(key, str) and 0 < len(key) <= _LONGEST_COPY and is_storable(key)
    if is_name and kind in _PLAIN and key.lower() not in taken and not _SUFFIXED.fullmatch(key):
        return str.__str__(key)
    return f"{_spelled(key)[:64]} {kind} {_key_digest(key)}"


def _copy(given: Any) -> Copy | None:
    if isinstance(given, list | tuple | set | frozenset) or getattr(given, "ndim", 0) > 0:
        items = [copy for copy in map(_copy, given) if copy is not None]
        if isinstance(given, set | frozenset):
            items.sort(key=_identity)
        is_plain = all(item.kind == "string" for item in items)
        return Copy("strings", [item.value for item in items]) if is_plain else Copy("list", items)
    if isinstance(given, Mapping):
        pairs = (_identity(_copy([[key], [value]])) for key, value in given.items())
        return Copy("object", _digest(ascii(sorted(pairs))))
    try:
        value = plain(given)
    except (TypeError, ValueError):
        return Copy("object", _digest(f"{type(given).__name__} {given!a}"))
    if isinstance(value, str):
        text = str.__str__(value)
        return Copy("string", text) if is_storable(text) else Copy("bytes", _short(text))
    if isinstance(value, Time):
        return Copy("timestamp", np.datetime64(value.microseconds, "us"))
    if isinstance(value, bool):
        return Copy("boolean", value)
    if isinstance(value, int):
        fits = -MAX_INTEGER - 1 <= value <= MAX_INTEGER
        return Copy("integer", value) if fits else Copy("object", _digest(hex(value)))
    return None if value is None else Copy("real", value)


def _identity(copy: Copy | None) -> tuple[str, str]:
    return ("", "") if copy is None else (copy.family, copy.item)


def is_storable(text: str, most_bytes: int = LONGEST_STRING) -> bool:
    """Whether the library takes it. UTF-8 has no lone surrogates, as text from a PDF may."""
    try:
        return len(text if text.isascii() else text.encode()) <= most_bytes
    except UnicodeEncodeError:
        return False


def _short(text: str) -> str:
    """Its bytes, which keep its order."""
    raw = text.encode(errors="surrogatepass").decode("latin-1")
    return raw if len(raw) <= _LONGEST_COPY else raw[:_LONGEST_COPY] + _digest(raw)


def _spelled(key: Any) -> str:
    return ascii(str.__str__(key) if isinstance(key, str) else key)


def _key_digest(key: Any) -> str:
    return _digest(_spelled(key))[:16]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
