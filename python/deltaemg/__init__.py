"""Nearest-neighbour search that says how good its answers are.

index = deltaemg.Index.build(vectors)
ids, distances = index.search(queries, k=10, recall=0.99)
"""

from deltaemg import _core
from deltaemg._core import Cancelled, FormatError, Result, isa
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
    "Filter",
    "FormatError",
    "Hits",
    "Index",
    "Info",
    "RangeResult",
    "ReadOptions",
    "Result",
    "Store",
    "StoreInfo",
    "Table",
    "VectorFile",
    "__version__",
    "isa",
    "read_ids",
    "read_labels",
    "read_truth",
    "read_vector_file",
    "read_vectors",
]
