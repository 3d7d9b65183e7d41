"""The types in the package's signatures."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, SupportsIndex, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

if sys.version_info >= (3, 11):
    from typing import Self as Self
    from typing import Unpack as Unpack
else:
    from typing_extensions import Self as Self
    from typing_extensions import Unpack as Unpack

Array: TypeAlias = NDArray[Any]
Attributes: TypeAlias = Mapping[str, Any] | Any  # Or a data frame, a table, or dictionaries.
Audit: TypeAlias = bool | Literal["adapt"]
IdArray: TypeAlias = NDArray[np.int64]
FloatArray: TypeAlias = NDArray[np.float32]
Ids: TypeAlias = SupportsIndex | Iterable[SupportsIndex] | Array
Keys: TypeAlias = str | Iterable[str]
Memory: TypeAlias = int | float | str | None  # Bytes, or a size such as "2GB".
Path: TypeAlias = str | os.PathLike[str]
Progress: TypeAlias = bool | Callable[[str, float], object] | None
Where: TypeAlias = str | Mapping[str, Any]


def refuse_unknown(keywords: Mapping[str, object], known: type) -> None:
    """Raise TypeError for a keyword that the TypedDict `known` lacks."""
    for name in keywords.keys() - known.__annotations__.keys():
        raise TypeError(f"unknown option {name!r}; expected {', '.join(known.__annotations__)}")


class GraphOptions(TypedDict, total=False):
    """The keywords of `Index` that shape its graph."""

    kind: str
    degree: int | None
    t: int | None
    delta: float | None
    candidates: int | None
    iterations: int | None
    seed: int
    bits: int | None


class BuildOptions(GraphOptions, total=False):
    """The keywords of `Index.build` that shape the index."""

    metric: str | None


class Accuracy(TypedDict, total=False):
    """The keywords of `Index.search` that set its accuracy."""

    alpha: float | None
    beam: int | None
    recall: float | None
    max_error: float | None
    confidence: float | None
    prove: bool
    exact: bool
    rule: str | None
    audit: Audit


# In the order in which the core takes them.
DEFAULT_ACCURACY = dict.fromkeys(Accuracy.__annotations__) | {
    "prove": False,
    "exact": False,
    "audit": True,
}


class ReadOptions(TypedDict, total=False):
    """The keywords of the readers. A column is its name, its JSON key, or its position from 1."""

    format: str | None
    max_rows: int | None
    dataset: str | None
    header: bool | None
    skip_lines: int | None
    id_column: str | int | None
    label_column: str | int | None
    columns: str | int | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    date_order: str | None
    expected_dim: int | None
    queries: bool


class Reading(ReadOptions, total=False):
    """The keywords of `read_vector_file`."""

    key_column: str | int | None
    attributes: str | Sequence[str] | None


class CalibrationInfo(TypedDict):
    """What `recall` and `max_error` rest on."""

    queries: int
    user_queries: bool
    max_recall_at_1: float
    max_recall_at_10: float
    max_recall_at_100: float


class AuditInfo(TypedDict):
    """What `Index.audit` returns."""

    queries: int
    checked: int
    recall: float | None
    tightened: bool


class Info(TypedDict):
    """What `Index.info` returns."""

    size: int
    dim: int
    metric: str
    kind: str
    bits: int | None
    storage: str
    nodes: int
    unused_nodes: int
    degree: int
    mean_degree: float
    t: int | None
    delta: float | None
    candidates: int
    iterations: int
    seed: int
    entry_points: int
    certified_delta: float | None
    calibration: CalibrationInfo
    has_labels: bool
    mapped: bool
    memory: int | None
    nbytes: int
    format_version: int
    has_keys: bool
    attributes: dict[str, str]


class StoreInfo(TypedDict):
    """What `Store.info` returns."""

    size: int
    dim: int
    metric: str
    kind: str
    attributes: dict[str, str]
    texts: int  # Rows that have one.
    segments: list[int]  # The rows of each, oldest first, with the removed ones.
    unindexed: int  # The newest rows, which every search reads.
    removed: int  # Rows removed or replaced since the last `compact`.
    upkeep_due: bool
    upkeep_error: str | None
    user_queries: bool
    revision: str  # It changes whenever the rows do.
    disk_bytes: int
    memory: int | None
    readonly: bool
    format_version: int
