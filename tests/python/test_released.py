"""What a release stored still opens, whole.

Run this file with a release on the path, and it writes that release's fixtures.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
from langchain_core.embeddings import Embeddings
from oracle import assert_same, nearest
from test_dask import Client, local_cluster

from deltaemg import Index, Result
from deltaemg.dask import ShardedIndex
from deltaemg.langchain import DeltaEMG
from deltaemg.sklearn import KNeighborsTransformer

FIXTURES = Path(__file__).parents[1] / "fixtures"
VERSIONS = [1, 2, 3]
# Whole-number arithmetic makes these the same on every platform.
ROWS = (np.arange(1, 241).reshape(40, 6) ** 3 % 251 / 7).astype(np.float32)
WIDE_ROWS = np.resize(ROWS, (4, 1100))  # Version 1 gave these longer codes than later ones do.
NAMES = [f"row {number} é" for number in range(len(ROWS))]


class ByNumber(Embeddings):
    def embed_documents(self, texts):
        return [self.embed_query(text) for text in texts]

    def embed_query(self, text):
        return ROWS[NAMES.index(text)].tolist()


@pytest.fixture(scope="module")
def client():
    with local_cluster(n_workers=1, processes=False) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("version", VERSIONS)
def test_pickles(version):
    stored = pickle.loads((FIXTURES / f"v{version}.pickle").read_bytes())
    index = stored["index"]
    np.testing.assert_array_equal(index.get(range(1, 40)), ROWS[1:])
    assert index.labels(range(1, 40)) == NAMES[1:] and 0 not in index
    assert index.info()["calibration"]["user_queries"]
    assert_same(index.search(ROWS, 3, allow=stored["filter"]), stored["result"])
    graph = stored["transformer"].transform(ROWS + 1)
    np.testing.assert_array_equal(graph.indices.reshape(40, 4), nearest(ROWS, ROWS + 1, 4)[0])


@pytest.mark.parametrize(
    "name",
    [
        "deltaemg.VectorFile",
        "deltaemg._index.conditional_filter",
        "deltaemg._mirror.Mirror",
        "deltaemg._results.RangePair",
        "deltaemg._results.RangeResult",
        "deltaemg.langchain.DeltaEMG",
    ],
)
def test_what_the_second_releases_pickles_name_is_there(name):
    module, _, member = name.rpartition(".")
    assert pickle.loads(f"c{module}\n{member}\n.".encode()).__name__ == member


def test_a_result_as_the_second_release_pickled_it():
    result = Result([[4, -1]], [[0.5, np.inf]], [0.0], {"scanned": 1}, ["a", None])
    assert_same(result, ([[4, -1]], [[0.5, np.inf]]))
    assert result.keys.tolist() == [["a", None]] and result.stats["scanned"] == 1
    with pytest.raises(ValueError, match="a result needs"):
        Result([[4, -1]], [[0.5, np.inf]], [0.0], {}, ["a"])


@pytest.mark.parametrize("mmap", [False, True])
@pytest.mark.parametrize("version", VERSIONS)
def test_a_langchain_folder(version, mmap, tmp_path):
    store = DeltaEMG.load(FIXTURES / f"v{version}-langchain", ByNumber(), mmap=mmap)
    store.delete(["key 3"])
    store.save(tmp_path)
    store = DeltaEMG.load(tmp_path, ByNumber())
    for number in set(range(40)) - {3}:
        (found,) = store.similarity_search(NAMES[number], k=1)
        assert (found.id, found.page_content) == (f"key {number}", NAMES[number])
        assert found.metadata == {"page": number}
    assert store.get_by_ids(["key 3"]) == []


@pytest.mark.parametrize("mmap", [False, True])
@pytest.mark.parametrize("version", VERSIONS)
def test_a_shard_folder(version, mmap, client):
    sharded = ShardedIndex.load(FIXTURES / f"v{version}-shards", client=client, mmap=mmap)
    assert len(sharded) == len(ROWS)
    assert_same(sharded.search(ROWS + 1, 5), nearest(ROWS, ROWS + 1, 5))
    assert sharded.add(ROWS[:1] + 9).tolist() == [len(ROWS)]


@pytest.mark.parametrize("mmap", [False, True])
@pytest.mark.parametrize("version", VERSIONS)
def test_wide_vectors(version, mmap):
    index = Index.load(FIXTURES / f"v{version}-wide.demg", mmap=mmap)
    index.add(WIDE_ROWS[:1] + 1)
    rows = np.vstack([WIDE_ROWS, WIDE_ROWS[:1] + 1])
    result = index.copy().search(rows, 3, beam=5)
    assert result.stats["expanded"] > 0
    assert_same(result, nearest(rows, rows, 3))
    assert version > 1 or Index.build(rows).nbytes < index.nbytes


def write_fixtures():
    small = {"kind": "graph", "degree": 4}
    index = Index.build(ROWS, labels=NAMES, **small)
    index.remove(0)
    index.calibrate(ROWS[:5] + 1)
    stem = f"{FIXTURES}/v{index.info()['format_version']}"
    allowed = index.filter(range(0, 40, 2))
    stored = {"index": index, "filter": allowed, "result": index.search(ROWS, 3, allow=allowed)}
    stored["transformer"] = KNeighborsTransformer(n_neighbors=3).fit(ROWS)
    with open(f"{stem}.pickle", "xb") as file:  # A released fixture must never change.
        pickle.dump(stored, file)
    Index.build(WIDE_ROWS).save(f"{stem}-wide.demg")
    pages, keys = zip(*(({"page": n}, f"key {n}") for n in range(40)), strict=True)
    store = DeltaEMG.from_texts(NAMES, ByNumber(), list(pages), ids=list(keys), **small)
    store.save(f"{stem}-langchain")
    with local_cluster(n_workers=1, processes=False) as cluster, Client(cluster) as client:
        ShardedIndex.build(ROWS, shards=2, client=client, **small).save(f"{stem}-shards")


if __name__ == "__main__":
    write_fixtures()
