"""Turns `where` into the library's condition. No part of a dictionary is ever read as SQL."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sized
from typing import Any

import numpy as np

from deltaemg import _core
from deltaemg._convert.columns import as_list
from deltaemg._convert.values import Plain, plain
from deltaemg._types import Where

# Of a column, an operator, its operand, and whether the test lies under a negation. The operator is
# "$in" with a list, "$contains", or one of the four of order.
Test = Callable[[Any, str, Any, bool], _core.Condition]

_ORDERS = {"$lt": "<", "$lte": "<=", "$gt": ">", "$gte": ">="}
_OPERATORS = ("$eq", "$ne", "$neq", *_ORDERS, "$in", "$nin", "$contains")
_MOST_PARTS = 4 * _core.MAX_COMPARISONS
_LONGEST_REMEMBERED = 4096

_parsed = functools.lru_cache(maxsize=256)(_core.Condition)


def as_condition(where: Where | _core.Condition) -> _core.Condition:
    """From SQL, or from a dictionary such as `{"year": {"$gte": 2020}}`."""
    if isinstance(where, str):
        return _parsed(where) if len(where) <= _LONGEST_REMEMBERED else _core.Condition(where)
    if isinstance(where, _core.Condition):  # From the LangChain store.
        return where
    if not isinstance(where, Mapping):
        raise TypeError(f"where must be a string or a dict, not {type(where).__name__}")
    return Translator(column_test).conditions(where)


def column_test(column: str, op: str, operand: Any, _negated: bool = False) -> _core.Condition:
    """The `Test` of an index's own columns."""
    if op == "$in":
        return _core.one_of(column, map(_operand, operand))
    if op == "$contains":
        return _core.contains(column, _operand(operand))
    return _core.compare(column, _ORDERS[op], _operand(operand))


class Translator:
    """Reads one dictionary, in the notation that LangChain's stores share."""

    def __init__(self, test: Test) -> None:
        self._test = test
        self._parts = 0

    def conditions(self, given: object, depth: int = 0, negated: bool = False) -> _core.Condition:
        """What holds where all of its entries do."""
        if not isinstance(given, Mapping):
            raise TypeError(f"each part of a filter must be a dict, not {type(given).__name__}")
        if depth > _core.MAX_CONDITION_DEPTH:
            raise ValueError(f"the condition is nested more than {_core.MAX_CONDITION_DEPTH} deep")
        return self._joined(_core.all_of, [self._entry(*e, depth, negated) for e in given.items()])

    def _count(self) -> None:
        # Counted on the way, since a dictionary that shares its parts may have 2**64 of them.
        self._parts += 1
        if self._parts > _MOST_PARTS:
            raise ValueError(f"the condition has too many comparisons: over {_MOST_PARTS}")

    def _joined(self, join: Callable[..., _core.Condition], parts: list[Any]) -> _core.Condition:
        if not parts:
            self._count()
        return parts[0] if len(parts) == 1 else join(parts)

    def _entry(self, column: Any, wanted: Any, depth: int, negated: bool) -> _core.Condition:
        if column in ("$and", "$or"):
            parts = [self.conditions(part, depth + 1, negated) for part in _listed(column, wanted)]
            return self._joined(_core.all_of if column == "$and" else _core.any_of, parts)
        if column == "$not":
            if not isinstance(wanted, Mapping):
                raise TypeError(f"$not takes a dict, not {type(wanted).__name__}")
            return _core.negation(self.conditions(wanted, depth + 1, not negated))
        if _is_operator(column):
            raise ValueError(f"unknown filter operator {column}; expected $and, $or or $not")
        if isinstance(wanted, Mapping) and any(map(_is_operator, wanted)):
            tests = [self._operator(column, *entry, negated) for entry in wanted.items()]
            return self._joined(_core.all_of, tests)
        return self._operator(column, "$in" if _is_list(wanted) else "$eq", wanted, negated)

    def _operator(self, column: Any, op: str, operand: Any, negated: bool) -> _core.Condition:
        if op not in _OPERATORS:
            raise ValueError(f"unknown filter operator {op}; expected {', '.join(_OPERATORS)}")
        self._count()
        if op in _ORDERS or op == "$contains":
            return self._test(column, op, operand, negated)
        choices = _listed(op, operand) if op in ("$in", "$nin") else [operand]
        if op in ("$eq", "$in"):
            return self._test(column, "$in", choices, negated)
        return _core.negation(self._test(column, "$in", choices, not negated))


def _operand(given: Any) -> Plain:
    try:
        value = plain(given)
    except TypeError as error:
        hint = "; operators begin with $, as $gt does" if isinstance(given, Mapping) else ""
        raise TypeError(f"a condition cannot compare an attribute with {error}{hint}") from None
    return int(value) if isinstance(value, bool) else value


def _is_operator(column: object) -> bool:
    return isinstance(column, str) and column.startswith("$")


def _is_list(value: object) -> bool:
    if isinstance(value, str | int | float | bytes | bytearray | Mapping):
        return False
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and isinstance(value, Sized)


def _listed(op: str, values: Any) -> list[Any]:
    if not _is_list(values):
        raise TypeError(f"{op} takes a list, not {type(values).__name__}")
    return as_list(values)
