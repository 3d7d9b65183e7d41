"""deltaemg for ANN-Benchmarks and VIBE, whose BaseANN classes agree. See README.md."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import deltaemg

from ..base.module import BaseANN  # type: ignore[import-not-found]

METRICS = {
    "euclidean": "l2",
    "angular": "cosine",
    "cosine": "cosine",
    "normalized": "cosine",
    "ip": "ip",
}


class DeltaEMG(BaseANN):  # type: ignore[misc]
    """Builds and answers single queries on one thread, and batches on all, as both hosts ask."""

    def __init__(self, metric: str, kind: str, degree: int) -> None:
        if metric not in METRICS:
            raise ValueError(f"deltaemg has no metric {metric!r}; it has {', '.join(METRICS)}")
        self.options = deltaemg.BuildOptions(metric=METRICS[metric], kind=kind, degree=degree)
        self.recall = 0.99

    def fit(self, X: NDArray[Any]) -> None:
        has_direction = self._have_direction(X)
        self.ids, self.zero_ids = np.flatnonzero(has_direction), np.flatnonzero(~has_direction)
        rows = X[self.ids] if len(self.zero_ids) else X
        self.index = deltaemg.Index.build(rows, self.ids, threads=1, progress=False, **self.options)

    def fit_ood(self, X: NDArray[Any], sample_queries: NDArray[Any], _neighbors: object) -> None:
        """VIBE's sets whose queries are unlike the data come with a sample of queries."""
        self.fit(X)
        sample = sample_queries[:2000]
        self.index.calibrate(sample[self._have_direction(sample)], threads=1, progress=False)

    def set_query_arguments(self, recall: float) -> None:
        self.recall = recall

    def query(self, v: NDArray[Any], n: int) -> NDArray[Any]:
        n = min(n, len(self.ids) + len(self.zero_ids))  # The hosts take no padding.
        if self.options["metric"] == "cosine" and not np.count_nonzero(v):
            return np.arange(n)
        return self._with_zero_rows(*self.index.search(v, n, recall=self.recall, threads=1))

    def batch_query(self, X: NDArray[Any], n: int) -> None:
        n = min(n, len(self.ids) + len(self.zero_ids))
        asked = self._have_direction(X)
        self.batch_ids = np.tile(np.arange(n), (len(X), 1))
        ids, distances = self.index.search(X[asked], n, recall=self.recall)
        if len(self.zero_ids) and len(ids):
            ids = np.stack(list(map(self._with_zero_rows, ids, distances)))
        self.batch_ids[asked] = ids

    def get_batch_results(self) -> NDArray[Any]:
        return self.batch_ids

    def _have_direction(self, rows: NDArray[Any]) -> NDArray[np.bool_]:
        """An index refuses zeros under the cosine. Here they are at the distance 1 from all."""
        return np.asarray(np.any(rows, axis=1) | (self.options["metric"] != "cosine"))

    def _with_zero_rows(self, ids: NDArray[Any], distances: NDArray[Any]) -> NDArray[Any]:
        if not len(self.zero_ids) or distances[-1] <= 1:
            return ids
        place = np.searchsorted(distances, 1, side="right")
        return np.insert(ids, place, self.zero_ids[: len(ids)])[: len(ids)]

    def __str__(self) -> str:
        kind, degree = self.options["kind"], self.options["degree"]
        return f"DeltaEMG(kind={kind}, degree={degree}, recall={self.recall})"
