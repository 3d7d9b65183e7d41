"""Documents' metadata as JSON, with a tag on each value that JSON alone would change."""

import datetime
import decimal
import math
import pathlib
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

# Each tag's type, how to write such a value, and how to read it. A subclass comes before its base.
_SCALARS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "float": (float, float.__repr__, float),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": (
        datetime.timedelta,
        lambda span: [span.days, span.seconds, span.microseconds],
        lambda parts: datetime.timedelta(*parts),
    ),
    "decimal": (
        decimal.Decimal,
        str,
        lambda text: decimal.Decimal(text, decimal.Context(traps=[])),
    ),
    "uuid": (uuid.UUID, str, lambda text: uuid.UUID(str(text))),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "path": (pathlib.PurePath, str, pathlib.Path),
}
_COLLECTIONS: dict[str, type] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}


def is_json(value: Any) -> bool:
    """Whether it comes back as it was without any tags."""
    if type(value) is dict:
        return all(type(key) is str and is_json(item) for key, item in value.items())
    if type(value) is list:
        return all(map(is_json, value))
    return type(value) in (str, int, bool, type(None)) or (
        type(value) is float and math.isfinite(value)
    )


def tagged(value: Any) -> Any:
    """What JSON can hold. Raises TypeError for an object that only a pickle could."""
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufcmMSU":
        array = np.asarray(value)
        if array.dtype.itemsize:
            return ["numpy", [array.dtype.str, array.shape, array.tobytes().hex()]]
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return ["dict", [[tagged(key), tagged(item)] for key, item in value.items()]]
    if isinstance(value, np.ndarray):
        return tagged(value.tolist())
    for tag, kind in _COLLECTIONS.items():
        if isinstance(value, kind):
            return [tag, list(map(tagged, value))]  # type: ignore[call-overload]
    if type(value).__name__ in ("NAType", "NaTType"):
        return None  # pandas' own marks of a missing value.
    for tag, (kind, write, _) in _SCALARS.items():
        if isinstance(value, kind):
            return [tag, write(value)]
    raise TypeError(f"only a pickle could hold its {type(value).__name__}")


def untagged(saved: Any) -> Any:
    """The value again. Raises KeyError, TypeError or ValueError where it is damaged."""
    if not isinstance(saved, list):
        return saved
    tag, content = saved
    if tag == "numpy":
        kind, shape, digits = content
        return np.frombuffer(bytearray.fromhex(digits), kind).reshape(shape)[()]
    if tag == "dict":
        return {untagged(key): untagged(item) for key, item in content}
    if tag in _COLLECTIONS:
        return _COLLECTIONS[tag](map(untagged, content))
    return _SCALARS[tag][2](content)
