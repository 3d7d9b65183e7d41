"""The benchmark's data sets: made from Debian packages once, then kept in the cache folder."""

import gzip
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

CACHE = Path(os.environ.get("DELTAEMG_CACHE", Path.home() / ".cache" / "deltaemg"))
TRUTH_DEPTH = 100
SOURCES = (
    "a set's name, FILE.hdf5, or X_base.fvecs beside X_query.fvecs; :ROWS keeps the first rows"
)
WALLPAPERS = (
    "lomiri-wallpapers-16.04",
    "lomiri-wallpapers-20.04",
    "mate-backgrounds",
    "plasma-workspace-wallpapers",
    "ukui-wallpapers",
)


@dataclass(frozen=True)
class Dataset:
    """Float32 vectors, and each query's true nearest distances in double precision."""

    name: str
    metric: str
    base: Array
    queries: Array
    truth: Array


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


def unit(vectors: Array) -> Array:
    """The rows scaled to length one."""
    scaled: Array = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return scaled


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


def recall(found: Array, truth: Array) -> float:
    """Mean recall of rows of distances. A tie with the k-th true distance is a hit."""
    limit = truth[:, min(found.shape[1], truth.shape[1]) - 1, None]
    return float(np.mean(found <= limit + 1e-9 * np.abs(limit) + 1e-12))


@contextmanager
def debian_files(*packages: str) -> Iterator[Path]:
    """The contents of Debian packages, unpacked into a scratch folder and not installed."""
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(["apt-get", "download", "-qq", *packages], cwd=scratch, check=True)
        for archive in sorted(Path(scratch).glob("*.deb")):
            subprocess.run(["dpkg-deb", "--extract", archive, scratch], check=True)
        yield Path(scratch)


def split(rows: Array, base_count: int, query_count: int) -> tuple[Array, Array]:
    """Disjoint random base and query sets."""
    if len(rows) < base_count + query_count:
        raise RuntimeError(f"needed {base_count + query_count:,} vectors, found {len(rows):,}")
    order = np.random.default_rng(0).permutation(len(rows))
    return rows[order[:base_count]], rows[order[base_count:][:query_count]]


def make_fashion() -> tuple[Array, Array]:
    """Fashion-MNIST (Zalando Research, MIT licence): 60,000 + 10,000 images of 784 bytes."""
    with debian_files("dataset-fashion-mnist") as root:
        train, test = (next(root.rglob(f"{part}-images-*.gz")) for part in ("train", "t10k"))
        pixels = [gzip.decompress(path.read_bytes())[16:] for path in (train, test)]
    base, queries = (np.frombuffer(part, np.uint8).reshape(-1, 28 * 28) for part in pixels)
    return base, queries


def make_photo_sift() -> tuple[Array, Array]:
    """1,000,000 + 10,000 SIFT descriptors of Debian's wallpapers. It is not SIFT1M."""
    import cv2

    def picture_name(path: Path) -> str:
        theme = next((p.parent for p in path.parents if p.name == "contents"), None)
        return theme.name if theme else path.stem.partition("_")[0]

    detector = cv2.SIFT_create(nfeatures=60_000, contrastThreshold=0.01)
    parts = []
    with debian_files(*WALLPAPERS) as root:
        files = sorted((p.stat().st_size, p) for p in root.rglob("*.jpg") if not p.is_symlink())
        largest_of_each = {picture_name(path): path for _, path in files}
        for name in sorted(largest_of_each):
            grey = cv2.imread(str(largest_of_each[name]), cv2.IMREAD_GRAYSCALE)
            descriptors = detector.detectAndCompute(grey, None)[1]
            if descriptors is not None:
                parts.append(descriptors.astype(np.uint8))
    return split(np.concatenate(parts), 1_000_000, 10_000)


def embed(sentences: list[str]) -> Array:
    """all-MiniLM-L6-v2 in ONNX: the mean of the token vectors, at length one."""
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    model = "Xenova/all-MiniLM-L6-v2"
    tokenizer = Tokenizer.from_file(hf_hub_download(model, "tokenizer.json"))
    tokenizer.padding = None
    encode = tokenizer.compile().encode
    session = onnxruntime.InferenceSession(hf_hub_download(model, "onnx/model.onnx"))
    tokens = [list(encode(sentence).ids) for sentence in sentences]
    lengths = np.array([len(row) for row in tokens])
    vectors = np.empty((len(sentences), 384), np.float32)
    for length in np.unique(lengths):  # Sentences of one length need no padding.
        rows = np.flatnonzero(lengths == length)
        for batch in np.array_split(rows, 1 + len(rows) * length // 1024):
            ids = np.array([tokens[row] for row in batch], np.int64)
            feed = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
            vectors[batch] = session.run(None, feed)[0].mean(axis=1)
    return unit(vectors)


def make_glosses() -> tuple[Array, Array]:
    """Embeddings of the 117,000 distinct glosses of WordNet (Princeton); 5,000 are queries."""
    with debian_files("wordnet-base") as root:
        lines = [line for path in root.rglob("data.*") for line in path.read_text().splitlines()]
    glosses = sorted({line.partition(" | ")[2].strip() for line in lines} - {""})
    return split(embed(glosses), len(glosses) - 5_000, 5_000)


def generate(rows: int) -> tuple[Array, Array]:
    """Generated bytes: a curved sheet of 20 dimensions in 128, with a little noise.

    At 100,000 rows its local dimension is 21, and photo-sift's is 20.
    """
    random = np.random.default_rng(0)
    waves, phases = random.normal(0, 0.27, (20, 128)), random.uniform(0, 2 * np.pi, 128)

    def some(count: int) -> Array:
        sheet = 128 + 100 * np.sin(random.normal(size=(count, 20)) @ waves + phases)
        noisy: Array = sheet + random.uniform(-4, 4, sheet.shape)
        return noisy.astype(np.uint8)

    queries = some(2000)
    chunks = [some(min(100_000, rows - done)) for done in range(0, rows, 100_000)]
    return np.concatenate(chunks), queries


MAKERS: dict[str, tuple[str, Callable[[], tuple[Array, Array]]]] = {
    "fashion": ("l2", make_fashion),
    "glosses": ("cosine", make_glosses),
    "photo-sift": ("l2", make_photo_sift),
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


def name_of(source: str) -> str:
    """The name under which a set and its indexes are cached."""
    whole, _, rows = source.partition(":")
    return Path(whole).stem + (f"-{rows}" if rows else "")


def load(source: str) -> Dataset:
    """One of SOURCES, or `generated:ROWS`."""
    whole, _, rows = source.partition(":")
    name = name_of(source)
    path = CACHE / "data" / f"{name}.npz"
    if not path.exists():
        if whole == "generated":
            metric, (base, queries) = "l2", generate(int(rows))
        elif rows:
            full = load(whole)
            metric, base, queries = full.metric, full.base[: int(rows)], full.queries[:2000]
        elif whole in MAKERS:
            metric, make = MAKERS[whole]
            base, queries = make()
        else:
            read = read_hdf5 if whole.lower().endswith((".hdf5", ".h5")) else read_pair
            metric, base, queries = read(Path(whole))
        truth = true_distances(base.astype(np.float32), queries.astype(np.float32), metric)
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".partial.npz")
        np.savez(unfinished, metric=metric, base=base, queries=queries, truth=truth)
        unfinished.replace(path)
    with np.load(path) as file:
        base, queries = (file[part].astype(np.float32, copy=False) for part in ("base", "queries"))
        return Dataset(name, str(file["metric"]), base, queries, file["truth"])
