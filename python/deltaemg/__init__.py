"""Nearest-neighbour search that says how good its answers are.

index = deltaemg.Index.build(vectors)
ids, distances = index.search(queries, k=10, recall=0.99)
"""

from deltaemg import _core
from deltaemg._core import Cancelled, FormatError, Result, isa
from deltaemg._extension import sqlite_extension_path
from deltaemg._files.readers import (
    VectorFile,
    read_ids,
    read_labels,
    read_truth,
    read_vector_file,
    read_vectors,
)
from deltaemg._hits import Hits, Table
from deltaemg._index import Filter, Index
from deltaemg._jobs import (
    Duplicates,
    JobOptions,
    Pairs,
    duplicates,
    join,
    knn_graph,
    pairs,
    sample_nearest,
)
from deltaemg._results import RangeResult
from deltaemg._store import Store
from deltaemg._types import Accuracy, AuditInfo, BuildOptions, Info, ReadOptions, StoreInfo

__version__: str = _core.version()

# Pickles, and help, name the classes where users find them.
Filter.__module__ = Index.__module__ = Result.__module__ = VectorFile.__module__ = __name__
Hits.__module__ = Store.__module__ = Table.__module__ = __name__

__all__ = [
    "Accuracy",
    "AuditInfo",
    "BuildOptions",
    "Cancelled",
    "Duplicates",
    "Filter",
    "FormatError",
    "Hits",
    "Index",
    "Info",
    "JobOptions",
    "Pairs",
    "RangeResult",
    "ReadOptions",
    "Result",
    "Store",
    "StoreInfo",
    "Table",
    "VectorFile",
    "__version__",
    "duplicates",
    "isa",
    "join",
    "knn_graph",
    "pairs",
    "read_ids",
    "read_labels",
    "read_truth",
    "read_vector_file",
    "read_vectors",
    "sample_nearest",
    "sqlite_extension_path",
]
