"""What a release stored still opens, whole.

Run this file with a release on the path, and it writes that release's fixtures.
"""

import datetime
import json
import multiprocessing
import os
import pickle
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from langchain_core.embeddings import Embeddings
from oracle import assert_same, nearest
from test_dask import Client, local_cluster

import deltaemg
from deltaemg import FormatError, Index, Result, _folder
from deltaemg.dask import ShardedIndex
from deltaemg.langchain import DeltaEMG
from deltaemg.sklearn import KNeighborsTransformer

FIXTURES = Path(__file__).parents[1] / "fixtures"
VERSIONS = [1, 2, 3]
# Whole-number arithmetic makes these the same on every platform.
ROWS = (np.arange(1, 241).reshape(40, 6) ** 3 % 251 / 7).astype(np.float32)
WIDE_ROWS = np.resize(ROWS, (4, 1100))  # Version 1 gave these longer codes than later ones do.
NAMES = [f"row {number} é" for number in range(len(ROWS))]
RICH = {
    "deleted": {},
    "beta": {"tags": ["x", "y"], "page": 1},
    "gamma": {"tags": ["x"], "page": "iv"},
    "delta": {"deep": {"a": [1, None]}, "Page": 2.5},
    "é": {},
}


class ByNumber(Embeddings):
    def embed_documents(self, texts):
        return [self.embed_query(text) for text in texts]

    def embed_query(self, text):
        return ROWS[NAMES.index(text)].tolist()


class ByLetters(ByNumber):
    def embed_query(self, text):
        return [float(ord(letter)) for letter in text.ljust(4)[:4]]


FAKE = ByLetters()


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


def assert_whole(store):
    """As `write_rich_store` made it."""
    documents = store.get_by_ids(list("01234"))
    assert [(d.page_content, d.metadata) for d in documents] == list(RICH.items())[1:]
    found = store.similarity_search_with_score("beta", filter={"tags": "x"})
    distance = np.linalg.norm(np.subtract(*FAKE.embed_documents(["beta", "gamma"])))
    assert [(d.id, score) for d, score in found] == [("1", 0), ("2", pytest.approx(distance))]
    assert store.similarity_search("gamma", mode="keyword")[0].id == "2"


def assert_options(folder):
    info = deltaemg.Store.open(folder, kind="graph", degree=4, seed=7).info()
    assert info["user_queries"] and info["metric"] == "l2"


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(FIXTURES / "v2-langchain-calibrated", tmp_path / "released")


def test_a_langchain_pickle(tmp_path):
    store = pickle.loads((FIXTURES / "v2-langchain.pickle").read_bytes())
    store._embedding = FAKE
    (found,) = store.get_by_ids(["object"])
    assert found.metadata == {"day": datetime.date(2024, 5, 1), "span": range(3)}
    store.delete(filter={"day": {"$gt": "2024-01-01"}})
    assert_whole(store)
    store.save(tmp_path)
    assert_options(tmp_path)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_langchain_folder_as_a_path(version, tmp_path):
    folder = shutil.copytree(FIXTURES / f"v{version}-langchain", tmp_path / "kb")
    found = DeltaEMG(ByNumber(), path=folder).similarity_search(NAMES[0], filter={"page": 7})
    assert [(document.id, document.page_content) for document in found] == [("key 7", NAMES[7])]
    store = deltaemg.Store.open(folder, metric="cosine", kind="graph", degree=4)
    np.testing.assert_array_equal(store.get([f"key {n}" for n in range(40)]), ROWS)
    assert not _folder.files_in(folder) and not (folder / "manifest.json").exists()


def test_loading_a_released_folder_changes_nothing_until_the_save(released):
    before = {path: path.read_bytes() for path in released.iterdir()}
    first, second = DeltaEMG.load(released, FAKE), DeltaEMG.load(released, FAKE)
    for wrong in {"readonly": True}, {"metric": "ip"}:
        with pytest.raises(ValueError, match=r"earlier release|l2"):
            DeltaEMG(FAKE, path=released, **wrong)
    assert {path: path.read_bytes() for path in released.iterdir()} == before
    for path in before:
        path.chmod(0o600)
    first.save(released)
    assert not any(path.exists() for path in before)
    modes = {path.stat().st_mode & 0o777 for path in released.iterdir() if path.suffix != ".lock"}
    assert modes == {0o600}
    with pytest.raises(FileExistsError, match="overwrite=True"):
        second.save(released)
    assert_whole(DeltaEMG.load(released, FAKE))
    assert_options(released)


@pytest.mark.parametrize(
    "step", ["Store.calibrate", "Store.backup", "_folder.retire", "_folder._delete_unless_held"]
)
def test_a_kill_in_a_migration_loses_nothing(released, step, monkeypatch):
    def migrate():
        monkeypatch.setattr("tempfile.tempdir", str(released.parent))
        monkeypatch.setattr(
            f"deltaemg.{step}", lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)
        )
        DeltaEMG(FAKE, path=released)

    child = multiprocessing.get_context("fork").Process(target=migrate)
    child.start()
    child.join(60)
    assert child.exitcode == -signal.SIGKILL
    assert_whole(DeltaEMG.load(released, FAKE))
    assert_whole(DeltaEMG(FAKE, path=released))
    assert_options(released)
    assert not _folder.files_in(released)


@pytest.mark.parametrize(
    "damage",
    [
        lambda manifest: manifest.update(version=2),
        lambda manifest: manifest.update(format="deltaemg.dask"),
        lambda manifest: manifest.update(files=["../elsewhere.demg"]),
        lambda manifest: manifest.update(superseded=["../elsewhere.demg"]),
        lambda manifest: manifest.update(superseded=manifest["files"]),
        lambda manifest: manifest.pop("contents"),
        lambda manifest: manifest["contents"]["documents"].pop(),
    ],
)
def test_a_damaged_manifest_is_refused(released, damage):
    manifest = json.loads((released / "manifest.json").read_text())
    damage(manifest)
    (released / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(FormatError, match=r"manifest\.json"):
        DeltaEMG.load(released, FAKE)
    with pytest.raises(FormatError, match=r"manifest\.json"):
        DeltaEMG(FAKE, path=released)
    assert len(list(released.iterdir())) == 2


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


@pytest.mark.parametrize("version", VERSIONS[2:])
def test_codes_that_are_longer_than_the_vectors(version):
    # So narrow a walk finds the neighbours only if the stored codes estimate well.
    result = Index.load(FIXTURES / f"v{version}-short.demg").search(ROWS + 1, 3, beam=4)
    assert 0 < result.stats["expanded"] < 10 * len(ROWS)
    assert_same(result, nearest(ROWS, ROWS + 1, 3))


def write_rich_store(stem):
    options = {"metric": "l2", "kind": "graph", "degree": 4, "seed": 7}
    store = DeltaEMG.from_texts([*RICH], FAKE, [*RICH.values()], ids=[*"01234"], **options)
    store.delete(["0"])
    store.similarity_search("beta", filter={"tags": ["x"]})
    store.calibrate(["one", "two"])
    store.save(f"{stem}-langchain-calibrated")
    store.add_texts(["x"], [{"day": datetime.date(2024, 5, 1), "span": range(3)}], ids=["object"])
    store._embedding = None  # Or the pickle would name this script.
    with open(f"{stem}-langchain.pickle", "xb") as file:
        pickle.dump(store, file)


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
    Index.build(ROWS).save(f"{stem}-short.demg")
    pages, keys = zip(*(({"page": n}, f"key {n}") for n in range(40)), strict=True)
    store = DeltaEMG.from_texts(NAMES, ByNumber(), list(pages), ids=list(keys), **small)
    store.save(f"{stem}-langchain")
    write_rich_store(stem)
    with local_cluster(n_workers=1, processes=False) as cluster, Client(cluster) as client:
        ShardedIndex.build(ROWS, shards=2, client=client, **small).save(f"{stem}-shards")


if __name__ == "__main__":
    write_fixtures()
