"""A stand-in for scikit-learn's KNeighborsTransformer. Install deltaemg[sklearn]."""

import numbers
import threading
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, check_random_state, validate_data

from deltaemg import Index, knn_graph
from deltaemg._types import Array, Audit, Self

__all__ = ["KNeighborsTransformer"]

_METRICS = {"minkowski": "l2", "euclidean": "l2", "l2": "l2", "cosine": "cosine"}
# Other types become the first, which must not round a large integer.
_DTYPES = [np.float64, np.float32, np.float16, np.uint8, np.int8]
_FAR_FROM_THE_ORIGIN = 16  # In spreads. From here on, centring saves at least four bits.
_ROWS_FOR_THE_CENTRE = 1024
_BUILDING = threading.Lock()  # So that threads which share a transformer build its index once.


class KNeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Turn samples into a sparse graph of their nearest neighbours among the fitted samples.

    Args:
        n_neighbors: Neighbours a sample. As in scikit-learn, `mode="distance"` stores one more,
            since a fitted sample is its own nearest neighbour.
        mode: "distance" or "connectivity".
        metric: "minkowski" with p=2 (also "euclidean" and "l2"), or "cosine".
        metric_params, algorithm, leaf_size: Only at the original's defaults; `{}` is as None.
        recall, max_error, confidence, prove, exact: As in `Index.search`; by default recall=0.99.
        audit: As in `Index.search`. `index_.audit()` tells what it has found.
        kind, degree: As in `Index.build`.
        n_jobs: Threads. None is one, and -1 is every core.
        random_state: Seeds the build.

    Attributes:
        index_: The fitted `Index`. Under "cosine", it lacks the rows of zeros. After
            `fit_transform`, it is built on first use.
        offset_: What was subtracted from each sample before it was rounded to float32, or None.
        n_samples_fit_, effective_metric_, effective_metric_params_: As in the original.
    """

    # For pickles that lack them.
    audit: Audit = True
    offset_: Array | None = None
    _zero_rows: Array = np.empty(0, np.int64)

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        mode: str = "distance",
        metric: str = "minkowski",
        p: float = 2,
        metric_params: dict[str, Any] | None = None,
        algorithm: str = "auto",
        leaf_size: int = 30,
        recall: float | None = None,
        max_error: float | None = None,
        confidence: float | None = None,
        prove: bool = False,
        exact: bool = False,
        audit: Audit = True,
        kind: str = "quantized",
        degree: int | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode
        self.metric = metric
        self.p = p
        self.metric_params = metric_params
        self.algorithm = algorithm
        self.leaf_size = leaf_size
        self.recall = recall
        self.max_error = max_error
        self.confidence = confidence
        self.prove = prove
        self.exact = exact
        self.audit = audit
        self.kind = kind
        self.degree = degree
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Index the rows of X."""
        self.index_ = self._prepare(X).build()
        return self

    def fit_transform(self, X: ArrayLike, y: object = None) -> Any:
        """As `fit(X).transform(X)`, but by `knn_graph`, which needs no index."""
        self._unbuilt = unbuilt = self._prepare(X)
        unbuilt.rows = unbuilt.rows.copy()  # The caller may change X before the index is built.
        others = self.n_neighbors - (self.mode == "connectivity")
        if len(self._zero_rows) or not 0 < others < self.n_samples_fit_:
            return self.transform(X)
        shared = {name: unbuilt.options[name] for name in ("metric", "seed", "threads", "progress")}
        ids, distances = knn_graph(unbuilt.rows, others, **self._accuracy(), **shared)
        own = np.arange(len(ids))[:, None]
        return self._as_graph(np.hstack([0.0 * own, distances]), np.hstack([own, ids]), self.mode)

    def __getattr__(self, name: str) -> Index:
        if name == "index_" and "_unbuilt" in vars(self):
            return self._unbuilt.index
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _prepare(self, X: ArrayLike) -> "_Unbuilt":
        """All of a fit but the build."""
        _check_mode(self.mode)
        _check_count(self.n_neighbors)
        if self.metric not in _METRICS:
            raise ValueError(f"metric must be one of {', '.join(_METRICS)}, not {self.metric!r}")
        if self.metric_params not in (None, {}):
            raise ValueError(f"metric_params must be None or empty, not {self.metric_params!r}")
        fixed: dict[str, object] = {"algorithm": "auto", "leaf_size": 30}
        for name, value in (fixed | ({"p": 2} if self.metric == "minkowski" else {})).items():
            if getattr(self, name) != value:
                raise ValueError(f"{name} must be {value!r}, not {getattr(self, name)!r}")
        metric = _METRICS[self.metric]
        # It refuses a wrong kind or accuracy early.
        self._search(Index(1, metric, kind=self.kind, degree=self.degree), np.ones((1, 1)), 1)
        rows = validate_data(self, X, dtype=_DTYPES)
        offset = _offset(rows) if metric == "l2" else None
        zero = _lack_direction(rows, metric)
        options = {
            "metric": metric,
            "kind": self.kind,
            "degree": self.degree,
            "seed": check_random_state(self.random_state).randint(2**31),
            "threads": effective_n_jobs(self.n_jobs),
            "progress": False,
        }
        for earlier in ("index_", "_unbuilt"):
            self.__dict__.pop(earlier, None)
        self.offset_, self._zero_rows = offset, np.flatnonzero(zero)
        self.n_samples_fit_ = self._n_features_out = len(rows)
        self.effective_metric_ = "euclidean" if self.metric == "minkowski" else self.metric
        self.effective_metric_params_: dict[str, Any] = {}
        return _Unbuilt(_without(zero, _centred(rows, offset)), np.flatnonzero(~zero), options)

    def calibrate(self, X: ArrayLike | None = None) -> Self:
        """Fit the accuracy to samples like those to come. Without X, to the fitted samples.

        `index_` keeps X, which may be your users' queries, so a pickle of the transformer holds it.
        """
        check_is_fitted(self)
        queries = None if X is None else self._as_queries(X)
        if queries is not None:
            queries = _without(_lack_direction(queries, self.index_.metric), queries)
        self.index_.calibrate(queries, threads=effective_n_jobs(self.n_jobs), progress=False)
        return self

    def transform(self, X: ArrayLike) -> Any:
        """A CSR matrix with a row for each sample of X, and a column for each fitted one."""
        return self.kneighbors_graph(X, self.n_neighbors + (self.mode == "distance"), self.mode)

    def kneighbors(
        self,
        X: ArrayLike | None = None,
        n_neighbors: int | None = None,
        return_distance: bool = True,
    ) -> Any:
        """`(distances, indices)`. Without X, each fitted sample's neighbours other than itself."""
        check_is_fitted(self)
        count = _check_count(self.n_neighbors if n_neighbors is None else n_neighbors)
        if count + (X is None) > self.n_samples_fit_:
            raise ValueError(
                f"too few samples for n_neighbors = {count}: n_samples = {self.n_samples_fit_}"
            )
        if X is None:
            rows = self.index_.get(self.index_.ids())
            rows = np.insert(rows, self._zero_rows - np.arange(len(self._zero_rows)), 0, axis=0)
            ids, distances = self._nearest(rows, count + 1)
            others = ids != np.arange(len(rows))[:, None]
            others[others.all(axis=1), -1] = False  # Copies of a sample can crowd it out.
            ids, distances = (values[others].reshape(-1, count) for values in (ids, distances))
        else:
            ids, distances = self._nearest(self._as_queries(X), count)
        return (distances.astype(np.float64), ids) if return_distance else ids

    def kneighbors_graph(
        self, X: ArrayLike | None = None, n_neighbors: int | None = None, mode: str = "connectivity"
    ) -> Any:
        """The answer of `kneighbors` as a CSR matrix of ones or of distances."""
        _check_mode(mode)
        distances, ids = self.kneighbors(X, n_neighbors)
        return self._as_graph(distances, ids, mode)

    def _as_graph(self, distances: Array, ids: Array, mode: str) -> Any:
        values = distances.ravel() if mode == "distance" else np.ones(ids.size)
        starts = np.arange(0, ids.size + 1, ids.shape[1])
        arrays = get_config().get("sparse_interface") == "sparray"
        container = sparse.csr_array if arrays else sparse.csr_matrix
        return container((values, ids.ravel(), starts), shape=(len(ids), self.n_samples_fit_))

    def _as_queries(self, X: ArrayLike) -> Array:
        return _centred(validate_data(self, X, dtype=_DTYPES, reset=False), self.offset_)

    def _nearest(self, queries: Array, k: int) -> tuple[Array, Array]:
        """As in the original, a row of zeros is at the cosine distance 1 from every row."""
        zero = _lack_direction(queries, self.index_.metric)
        found, apart = self._search(self.index_, _without(zero, queries), k)
        if len(extra := self._zero_rows[:k]):
            found = np.hstack([found, np.tile(extra, (len(found), 1))])
            apart = np.hstack([apart, np.ones((len(apart), len(extra)), apart.dtype)])
            best = np.argsort(apart, axis=1, kind="stable")[:, :k]
            found, apart = (np.take_along_axis(values, best, 1) for values in (found, apart))
        if not zero.any():
            return found, apart
        ids, distances = np.tile(np.arange(k), (len(zero), 1)), np.ones((len(zero), k))
        ids[~zero], distances[~zero] = found, apart
        return ids, distances

    def _search(self, index: Index, queries: Array, k: int) -> tuple[Array, Array]:
        threads = effective_n_jobs(self.n_jobs)
        result = index.search(queries, k, **self._accuracy(), audit=self.audit, threads=threads)
        return result.ids, result.distances

    def _accuracy(self) -> dict[str, Any]:
        names = "recall", "max_error", "confidence", "prove", "exact"
        return {name: getattr(self, name) for name in names}


class _Unbuilt:
    """The rows of an index, until it is needed."""

    def __init__(self, rows: Array, ids: Array, options: dict[str, Any]) -> None:
        self.rows, self._ids, self.options = rows, ids, options
        self._index: Index | None = None

    def build(self) -> Index:
        return Index.build(self.rows, self._ids, **self.options)

    @property
    def index(self) -> Index:
        with _BUILDING:
            if self._index is None:
                self._index = self.build()
                self.rows = self.rows[:0].copy()
            return self._index


def _offset(rows: Array) -> Array | None:
    """The centre of rows that lie so far out that float32 would blur their differences."""
    if rows.dtype != np.float64:
        return None
    # Medians, since a few missing values that stand as 0 would move a mean.
    sample = rows[:: 1 + len(rows) // _ROWS_FOR_THE_CENTRE]
    centre: Array = np.median(sample, axis=0)
    spread = np.median(np.abs(sample - centre).max(axis=1))
    return centre if np.abs(centre).max() > _FAR_FROM_THE_ORIGIN * spread else None


def _centred(rows: Array, offset: Array | None) -> Array:
    return rows if offset is None else rows - offset


def _lack_direction(rows: Array, metric: str) -> Array:
    """Which rows the index would refuse: under "cosine", those that are zero in float32."""
    if metric != "cosine":
        return np.zeros(len(rows), bool)
    extremes = np.stack([rows.min(axis=1), rows.max(axis=1)]).astype(np.float32)
    return np.asarray(~extremes.any(axis=0))


def _without(dropped: Array, rows: Array) -> Array:
    return rows[~dropped] if dropped.any() else rows


def _check_mode(mode: str) -> None:
    if mode not in ("distance", "connectivity"):
        raise ValueError(f"mode must be 'distance' or 'connectivity', not {mode!r}")


def _check_count(n_neighbors: object) -> int:
    if not isinstance(n_neighbors, numbers.Integral) or n_neighbors < 1:
        raise ValueError(f"n_neighbors must be a positive integer, not {n_neighbors!r}")
    return int(n_neighbors)
