"""deltaemg for ANN-Benchmarks and VIBE, whose BaseANN classes agree. See docs/integrations.md."""

from typing import Any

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
        self.index = deltaemg.Index.build(X, threads=1, progress=False, **self.options)

    def fit_ood(self, X: NDArray[Any], sample_queries: NDArray[Any], _neighbors: object) -> None:
        """VIBE's sets whose queries are unlike the data come with a sample of queries."""
        self.fit(X)
        self.index.calibrate(sample_queries[:2000], threads=1, progress=False)

    def set_query_arguments(self, recall: float) -> None:
        self.recall = recall

    def query(self, v: NDArray[Any], n: int) -> NDArray[Any]:
        return self.index.search(v, n, recall=self.recall, threads=1).ids

    def batch_query(self, X: NDArray[Any], n: int) -> None:
        self.batch_ids = self.index.search(X, n, recall=self.recall).ids

    def get_batch_results(self) -> NDArray[Any]:
        return self.batch_ids

    def __str__(self) -> str:
        kind, degree = self.options["kind"], self.options["degree"]
        return f"DeltaEMG(kind={kind}, degree={degree}, recall={self.recall})"
