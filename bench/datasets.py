"""The benchmark's data sets: made once, with their true distances, and kept in the cache."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench import recipes
from bench.models import Array as Array
from bench.models import embed
from bench.models import unit as unit

CACHE = Path(os.environ.get("DELTAEMG_CACHE", Path.home() / ".cache" / "deltaemg"))
TRUTH_DEPTH = 100
TIE = 1e-9  # Distances that differ by no more than this share are equal.
SOURCES = (
    "a set's name, FILE.hdf5, or X_base.fvecs beside X_query.fvecs; "
    ":ROWS keeps the first rows, and :quick a named set's size for quick runs"
)


@dataclass(frozen=True)
class Dataset:
    """Float32 vectors, and each query's true nearest distances in double precision."""

    name: str
    metric: str
    base: Array
    queries: Array
    truth: Array

    @property
    def has_bytes(self) -> bool:
        """Whether the contenders are given only whole numbers from 0 to 255."""
        parts = (self.queries, self.base)
        return self.metric != "cosine" and all(
            np.array_equal(part, np.clip(part, 0, 255).astype(np.uint8)) for part in parts
        )


def distances(base: Array, queries: Array, ids: Array, metric: str) -> Array:
    """Each query's distance to its row of `ids`, in double precision. An id of -1 gives inf."""
    result = np.empty(ids.shape)
    for i, row in enumerate(ids):
        query, found = queries[i].astype(np.float64), base[row].astype(np.float64)
        if metric == "l2":
            result[i] = np.linalg.norm(found - query, axis=1)
        elif metric == "ip":
            result[i] = -(found @ query)
        else:
            result[i] = 1 - found @ query / np.linalg.norm(found, axis=1) / np.linalg.norm(query)
    result[ids < 0] = np.inf
    return result


def true_distances(base: Array, queries: Array, metric: str, k: int = TRUTH_DEPTH) -> Array:
    """Brute force: a float32 product picks a long shortlist, and double precision ranks it."""
    points, probes = (unit(base), unit(queries)) if metric == "cosine" else (base, queries)
    offsets = np.zeros(len(base), np.float32)
    if metric == "l2":
        centre = base.mean(axis=0)
        points, probes = base - centre, queries - centre
        offsets = np.einsum("ij,ij->i", points, points) / 2
    depth = min(2 * k + 20, len(base))
    shortlists = []
    for chunk in np.array_split(probes, max(1, len(probes) * max(len(base), 10**6) // (2 * 10**8))):
        scores = chunk @ points.T
        scores -= offsets
        shortlists += [np.argpartition(row, -depth)[-depth:].copy() for row in scores]
    return np.sort(distances(base, queries, np.array(shortlists), metric), axis=1)[:, :k]


def hits(found: Array, truth: Array, tie: float = TIE) -> Array:
    """Which of those rows of distances are true neighbours'. A tie with the k-th is a hit."""
    limit = truth[:, min(found.shape[1], truth.shape[1]) - 1, None]
    result: Array = found <= limit + tie * np.abs(limit) + 1e-12
    return result


def recall(found: Array, truth: Array, tie: float = TIE) -> float:
    """Mean recall of rows of distances."""
    return float(np.mean(hits(found, truth, tie)))


@dataclass(frozen=True)
class Recipe:
    """How to make a set, and how many of its rows a quick run takes."""

    metric: str
    make: Callable[[], tuple[Array, Array]]
    quick_rows: int
    # Makes only the first rows, where the whole set takes long.
    make_first: Callable[[int], tuple[Array, Array]] | None = None


def make_questions(rows: int = 0) -> tuple[Array, Array]:
    """The questions share the cached glosses."""
    return recipes.make_questions(load(f"glosses:{rows}").base)


def make_line_questions(rows: int = 0) -> tuple[Array, Array]:
    """The same questions, among the cached lines."""
    return load(f"lines:{rows}").base, embed(recipes.questions(), recipes.QUICK_MODEL)


def make_wide_glosses(rows: int | None = None) -> tuple[Array, Array]:
    """These too are made from the cached glosses, at their quick size."""
    glosses = load("glosses:quick")
    return recipes.widened(glosses.base[:rows]), recipes.widened(glosses.queries)


RECIPES = {
    "fashion": Recipe("l2", recipes.make_fashion, 10_000),
    "glosses": Recipe("cosine", recipes.make_glosses, 60_000, recipes.make_glosses),
    "photo-sift": Recipe("l2", recipes.make_photo_sift, 100_000),
    "questions": Recipe("cosine", make_questions, 60_000, make_questions),
    "token-states": Recipe("l2", recipes.make_token_states, 100_000, recipes.make_token_states),
    "lines": Recipe("cosine", recipes.make_lines, 100_000, recipes.make_lines),
    "line-questions": Recipe("cosine", make_line_questions, 100_000, make_line_questions),
    "word-vectors": Recipe("cosine", recipes.make_word_vectors, 50_000),
    "topics": Recipe("cosine", recipes.make_topics, 50_000),
    "attention": Recipe("ip", recipes.make_attention, 50_000),
    "output-layer": Recipe("ip", recipes.make_output_layer, 25_000),
    "wide-glosses": Recipe("cosine", make_wide_glosses, 30_000, make_wide_glosses),
    "noise": Recipe("l2", recipes.make_noise, 20_000, recipes.make_noise),
}


def read_hdf5(path: Path) -> tuple[str, Array, Array]:
    """The metric, base and queries of an ANN-Benchmarks file."""
    import h5py

    metrics = {"euclidean": "l2", "angular": "cosine", "cosine": "cosine", "ip": "ip"}
    with h5py.File(path) as file:
        distance = str(file.attrs["distance"])
        if distance not in metrics:
            raise ValueError(f"{path}: its distance is {distance!r}, not one of {sorted(metrics)}")
        return metrics[distance], file["train"][:], file["test"][:]


def read_pair(path: Path) -> tuple[str, Array, Array]:
    """The same of a pair of files such as sift_base.fvecs and sift_query.fvecs."""
    from deltaemg import read_vectors

    if "_base" not in path.name:
        raise ValueError(f"{path}: expected {SOURCES}")
    queries = path.with_name(path.name.replace("_base", "_query"))
    return "l2", read_vectors(path), read_vectors(queries)


def parse(source: str) -> tuple[str, int]:
    """The whole set, and how many of its rows to keep: 0 for all."""
    whole, _, rows = source.partition(":")
    return whole, RECIPES[whole].quick_rows if rows == "quick" else int(rows or 0)


def name_of(source: str) -> str:
    """The name under which a set and its indexes are cached."""
    whole, rows = parse(source)
    return Path(whole).stem + (f"-{rows}" if rows else "")


def load(source: str) -> Dataset:
    """One of SOURCES, `generated:ROWS`, or `sheet:ROWS`, which is the same in 768 floats."""
    whole, rows = parse(source)
    recipe = RECIPES.get(whole)
    name = name_of(source)
    path = CACHE / "data" / f"{name}.npz"
    if not path.exists():
        if whole == "generated":
            metric, (base, queries) = "l2", recipes.generate(rows)
        elif whole == "sheet":
            metric, base, queries = "l2", recipes.sheet(rows, 768, 1), recipes.sheet(4000, 768, 0)
        elif rows and recipe and recipe.make_first:
            metric, (base, queries) = recipe.metric, recipe.make_first(rows)
        elif rows:
            full = load(whole)
            metric, base = full.metric, full.base[:rows]
            queries = full.queries[: max(2000, rows // 5)]
        elif recipe:
            metric, (base, queries) = recipe.metric, recipe.make()
        else:
            read = read_hdf5 if whole.lower().endswith((".hdf5", ".h5")) else read_pair
            metric, base, queries = read(Path(whole))
        truth = true_distances(np.asarray(base, np.float32), queries.astype(np.float32), metric)
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".partial.npz")
        np.savez(unfinished, metric=metric, base=base, queries=queries, truth=truth)
        unfinished.replace(path)
    with np.load(path) as file:
        base, queries = (file[part].astype(np.float32, copy=False) for part in ("base", "queries"))
        return Dataset(name, str(file["metric"]), base, queries, file["truth"])
