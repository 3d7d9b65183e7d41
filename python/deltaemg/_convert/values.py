"""The one rule for each type of value, whether it goes into a column or into a condition."""

import datetime
import decimal
import numbers
import uuid
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from deltaemg import _core
from deltaemg._types import Array

MAX_INTEGER = 2**63 - 1
EXACT_IN_A_FLOAT = 2**53

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
_MICROSECOND = datetime.timedelta(microseconds=1)


class Time(NamedTuple):
    """A timestamp, as the library takes it."""

    microseconds: int  # Since 1970, in UTC.


Plain: TypeAlias = bool | int | float | str | Time | list[Any] | None


def plain(value: Any) -> Plain:
    """What the value stands for; None if it is missing. Raises TypeError for another type."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, float):
        return None if value != value else float(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer) and not isinstance(value, np.timedelta64):
        return int(value)
    if value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):  # pandas' own.
        return None
    if isinstance(value, datetime.date):
        return _time(value)
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else Time(int(microseconds(np.array([value]))[0]))
    if isinstance(value, np.floating):
        return plain(reals(np.array([value]))[0])
    if isinstance(value, decimal.Decimal):
        return _number(value)
    if isinstance(value, uuid.UUID):
        return str(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return plain(value[()])
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, numbers.Real) and not isinstance(value, np.timedelta64):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    raise TypeError(f"a value of type {type(value).__name__}")


def plain_if_known(value: Any) -> Any:
    """For a list's item, which the library refuses unless it is a string or missing."""
    with suppress(TypeError):
        return plain(value)
    return value


def reals(array: Array) -> Array:
    """As float64. A narrower float equals its own digits: 4.7, and not 4.699999809265137."""
    if array.dtype.itemsize == 4:
        return np.frombuffer(_core.by_digits(array.astype(np.float32).tobytes()))
    if array.dtype.itemsize == 2:
        distinct, places = np.unique(array, return_inverse=True)
        return np.array([float(str(value)) for value in distinct])[places]
    return array.astype(np.float64)


def microseconds(times: Array) -> Array:
    """Of datetime64 in any unit. DuckDB's infinite dates become the latest and earliest times."""
    result = times.astype("M8[us]")
    if times.dtype == result.dtype or not np.can_cast(times.dtype, result.dtype):
        return result.view(np.int64)
    ticks = times.astype(np.int64)
    limit = MAX_INTEGER // _microseconds_in(times.dtype)
    beyond = (np.abs(ticks) > limit) & ~np.isnat(times)
    for time in times[beyond & ~np.isin(np.abs(ticks), (2**31 - 1, MAX_INTEGER))][:1]:
        raise ValueError(f"the time {time} is over 292,000 years from 1970")
    return np.where(beyond, np.sign(ticks) * MAX_INTEGER, result.view(np.int64))


def as_objects(array: Array) -> Array:
    """As `astype(object)`, which would turn the times that `datetime` lacks into integers."""
    objects = array.astype(object)
    if array.dtype.kind == "M":
        far = (array < np.datetime64("0001-01-01")) | (array >= np.datetime64("10000-01-01"))
        objects[far] = np.fromiter(array[far], object)
    return objects


def _microseconds_in(unit: np.dtype[Any]) -> int:
    return int(np.ones(1, unit).astype("M8[us]").astype(np.int64)[0])


def _time(time: datetime.date) -> Time:
    if not isinstance(time, datetime.datetime):
        time = datetime.datetime(time.year, time.month, time.day)
    zoned = time if time.utcoffset() is not None else time.replace(tzinfo=_EPOCH.tzinfo)
    return Time((zoned - _EPOCH) // _MICROSECOND)


def _number(value: decimal.Decimal) -> int | float | None:
    """19.00 is a float, as 19.99 beside it is, unless a float would lose digits."""
    if value.is_nan():
        return None
    real = float(value)
    if abs(real) > 1e100 or value != value.to_integral_value():
        return real
    has_point = int(value.as_tuple().exponent) < 0
    return real if has_point and abs(real) < EXACT_IN_A_FLOAT else int(value)
