import datetime
import errno
import fcntl
import json
import os
import pickle
import stat
import struct
import uuid
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from langchain_core.documents import Document
from langchain_core.embeddings import DeterministicFakeEmbedding, Embeddings
from langchain_core.indexing import InMemoryRecordManager, index
from langchain_tests.integration_tests import VectorStoreIntegrationTests
from oracle import PROMISE, SLACK, drift, recall

from deltaemg import FormatError, Index
from deltaemg.langchain import DeltaEMG

EMBEDDING = DeterministicFakeEmbedding(size=8)


class TestLangChainsOwnChecks(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self):
        return DeltaEMG(self.get_embeddings())


@pytest.fixture
def store():
    metadatas = [{"n": n, "even": n % 2 == 0} for n in range(9)] + [{}]
    return DeltaEMG.from_texts(list("abcdefghij"), EMBEDDING, metadatas, ids=list("0123456789"))


def everything(store, **options):
    return "".join(sorted(found.id for found in store.similarity_search("a", k=20, **options)))


@pytest.mark.parametrize(
    ("filter", "expected"),
    [
        ({}, "0123456789"),
        ({"n": 3}, "3"),
        ({"n": 30}, ""),
        ({"even": True, "n": {"$gt": 2, "$lte": 6}}, "46"),
        ({"n": {"$in": [1, 5]}}, "15"),
        ({"n": [1, 5]}, "15"),
        ({"n": []}, ""),
        ({"n": {"$neq": 0}, "$not": {"even": False}}, "24689"),
        ({"$not": {"$or": [{"n": (1, 5)}, {"even": True}]}}, "379"),
        ({"n": {"$nin": [1, 5], "$ne": 0}}, "2346789"),
        ({"$or": [{"n": {"$lt": 1}}, {"$and": [{"n": {"$gte": 7}}, {"even": False}]}]}, "07"),
        (lambda document: document.page_content in "bc", "12"),
    ],
)
def test_filters(store, filter, expected):
    assert everything(store, filter=filter) == expected


ODD = {
    "a": {"tags": ["secret", "x"], "n": [1, 5], "page": 1, "N": 7, "deep": {"a": [1], "b": 2}},
    "b": {"tags": ["x"], "n": [5, 1.0], "page": "iv", "s": "\ud800", "deep": {"a": [2]}},
    "c": {"tags": "secret", "n": 5, "page": 2**53 + 1, "s": "z" * 2000 + "c"},
    "d": {"tags": [], "n": 2.5, "page": 0.5, "s": "z" * 2000 + "d"},
    "e": {"tags": None, "n": np.nan},
}


@pytest.fixture(params=["in memory", "copied, then mapped", "mapped"])
def odd(request, tmp_path):
    store = DeltaEMG.from_texts(list(ODD), EMBEDDING, list(ODD.values()), ids=list(ODD))
    if request.param == "in memory":
        yield store
        return
    if request.param.startswith("copied"):
        everything(store, filter=dict.fromkeys(["tags", "n", "page", "s"]))
    store.save(tmp_path)
    yield (loaded := DeltaEMG.load(tmp_path, EMBEDDING, mmap=True))
    assert loaded._index.info()["mapped"]


def test_filters_on_lists_and_on_mixed_types(odd):
    for filter, expected in [
        ({"tags": {"$nin": ["secret"]}}, "bde"),
        ({"tags": {"$ne": "secret"}}, "bde"),
        ({"tags": "x"}, "ab"),
        ({"tags": None}, "e"),
        ({"tags": {"$eq": ["x"]}}, "b"),
        ({"n": [1, 2.5]}, "abd"),
        ({"n": {"$eq": [1, 5]}}, "a"),
        ({"n": {"$nin": np.array([5])}}, "de"),
        ({"N": {"$gt": 5}}, "a"),
        ({"page": "iv"}, "b"),
        ({"page": 2**53}, ""),
        ({"page": {"$nin": [1, "iv"]}}, "cde"),
        ({"s": "\ud800"}, "b"),
        ({"s": "z" * 2000 + "d"}, "d"),
        ({"s": {"$gt": "zz"}}, "bcd"),
        ({"deep": {"b": 2.0, "a": [1]}}, "a"),
        ({"absent": {"$ne": 1}}, "abcde"),
        ({"absent": {"$contains": "x"}}, ""),
    ]:
        assert everything(odd, filter=filter) == expected, filter


def test_what_cannot_be_compared_is_an_error(odd):
    for filter in [
        {"N": "7"},
        {"N": {"$nin": ["7"]}},
        {"page": {"$ne": 1}},
        {"$not": {"page": "1"}},
        {"page": {"$gte": 1}},
        {"tags": {"$nin": [1]}},
        {"tags": {"$gt": "a"}},
        {"s": {"$contains": "z"}},
        {"s": datetime.date(2024, 1, 1)},
    ]:
        with pytest.raises(ValueError, match="cannot compare"):
            everything(odd, filter=filter)


def test_filters_follow_the_changes(store):
    assert everything(store, filter={"n": {"$gte": 7}}) == "78"
    store.add_texts(["k", "l"], [{"n": "text"}, {"n": 7.5}], ids=["8", "x"])
    with pytest.raises(ValueError, match="'n' holds strings"):
        everything(store, filter={"n": {"$gte": 7}})
    store.delete(["8"])
    store.add_texts(["m"], ids=["7"])
    for own in store, pickle.loads(pickle.dumps(store)):
        assert everything(own, filter={"n": {"$gte": 7}}) == "x"
    many = {"$or": [{f"key {number}": 1} for number in range(200)] + [{"n": 1}]}
    assert everything(store, filter=many) == "1"
    store.add_texts(["n"], [{"key 199": 1}], ids=["y"])
    assert everything(store, filter=many) == "1y"


@pytest.mark.parametrize("kind", [list, np.array, pd.Series])
def test_each_blank_id_gets_a_new_one(kind):
    store = DeltaEMG(EMBEDDING)
    ids = store.add_texts(kind(list("wxyz")), ids=kind(["", "", "a", None]))
    assert len(set(ids)) == 4 and ids[2] == "a" and all(type(id) is str and id for id in ids)
    assert [found.page_content for found in store.get_by_ids(kind(ids))] == list("wxyz")
    store.delete(kind(ids[:2]))
    assert len(store.get_by_ids(ids)) == 2


def test_one_string_is_no_list(store):
    for call in (
        lambda: store.add_texts("hello"),
        lambda: DeltaEMG.from_texts("hello", EMBEDDING),
        lambda: store.add_texts(["a", "b"], ids="xy"),
        lambda: store.add_texts(["a"], {"n": 1}),
        lambda: store.get_by_ids("12"),
        lambda: store.delete("12"),
    ):
        with pytest.raises(TypeError, match="must be a list"):
            call()
    assert everything(store) == "0123456789"


def test_the_options_that_langchain_passes_on(store):
    store.add_documents([Document("k", id="x")], current_time=datetime.datetime(2024, 1, 1))
    for kind in "similarity", "mmr":
        assert store.as_retriever(search_type=kind).invoke("k", verbose=True)[0].id == "x"


@pytest.mark.parametrize(
    "wrong", [{"fetch_k": -1}, {"fetch_k": "9"}, {"score_threshold": np.nan}, {"k": -1}]
)
def test_wrong_values_are_refused(store, wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        store.similarity_search("a", **wrong)


@pytest.mark.parametrize(
    "options",
    [{"filter": {"n": {"$near": 1}}}, {"filter": {"$not": []}}, {"filter": "n=1"}, {"ef": 9}],
)
def test_unknown_options_are_refused(store, options):
    with pytest.raises((TypeError, ValueError), match=r"\$near|\$not|filter|'ef'"):
        everything(store, **options)


def test_scores(store):
    (first, distance), (_, farther) = store.similarity_search_with_score("c", 2, exact=True)
    assert first.id == "2" and distance == pytest.approx(0, abs=1e-6) and farther > 0.01
    relevant = store.similarity_search_with_relevance_scores("c", score_threshold=0.999)
    assert [document.id for document, _ in relevant] == ["2"]


def test_the_search_options_of_other_stores(store):
    hits = store.similarity_search_with_score("c", 10)
    assert store.similarity_search_with_score_by_vector(EMBEDDING.embed_query("c"), 10) == hits
    assert store.similarity_search_with_score("c", 10, score_threshold=hits[2][1]) == hits[:3]
    retriever = store.as_retriever(search_kwargs={"fetch_k": 2, "score_threshold": hits[1][1]})
    assert retriever.invoke("c") == [document for document, _ in hits[:2]]
    assert everything(store, filter={"even": True}, fetch_k=2) == "02468"
    assert store.similarity_search("c", k=0) == store.max_marginal_relevance_search("c", 0, 0) == []


class AsyncOnly(Embeddings):
    embed_documents = embed_query = None

    def __init__(self):
        self.batches = []

    async def aembed_documents(self, texts):
        self.batches.append("".join(texts))
        return EMBEDDING.embed_documents(texts)

    async def aembed_query(self, text):
        return EMBEDDING.embed_query(text)


async def test_async_calls_await_the_model():
    model = AsyncOnly()
    store = await DeltaEMG.afrom_texts(list("abc"), model, batch_size=2)
    await store.aadd_documents([Document("d", id="x")])
    assert model.batches == ["ab", "c", "d"]
    for kind in "similarity", "mmr", "similarity_score_threshold":
        options = {"k": 1, "score_threshold": 0.5}
        retriever = store.as_retriever(search_type=kind, search_kwargs=options)
        assert await retriever.ainvoke("d") == [Document("d", id="x")]


async def test_batches_and_empty_lists_with_a_plain_model():
    batches = []
    model = SimpleNamespace(embed_query=EMBEDDING.embed_query)
    model.embed_documents = lambda texts: batches.append(texts) or EMBEDDING.embed_documents(texts)
    store = DeltaEMG.from_texts(list("abc"), model, metadatas=[], ids=[], batch_size=2)
    with pytest.raises(ValueError, match="batch_size"):
        store.add_texts(["d"], batch_size=-1)
    assert batches == [["a", "b"], ["c"]]
    (found,) = await store.asimilarity_search("c", 1)
    assert (found.page_content, found.metadata) == ("c", {})


def test_a_pickle_is_an_independent_store(store):
    assert everything(pickle.loads(pickle.dumps(DeltaEMG(EMBEDDING)))) == ""
    twin = pickle.loads(pickle.dumps(store))
    assert twin.similarity_search_with_score("a", 9) == store.similarity_search_with_score("a", 9)
    twin.add_texts(["k"], ids=["x"])
    assert (everything(twin), everything(store)) == ("0123456789x", "0123456789")


def test_marginal_relevance_skips_copies(store):
    store.add_texts(["c"] * 3)
    options = {"k": 3, "lambda_mult": 0.3}
    found = store.as_retriever(search_type="mmr", search_kwargs=options).invoke("c")
    assert len(found) == 3 and [document.page_content for document in found].count("c") == 1


def test_callers_cannot_change_what_is_stored(store):
    store.get_by_ids(["1"])[0].metadata["n"] = 100
    store.similarity_search("b")[0].metadata["n"] = 100
    assert everything(store, filter={"n": 1}) == "1"


def test_delete_everything_then_add(store):
    store.delete([])
    assert everything(store) == "0123456789"
    store.delete()
    store.add_texts(["y", "z"], ids=["x", "x"])
    assert store.similarity_search("a") == [Document("z", id="x")]


def test_serves_langchains_indexing():
    store, records = DeltaEMG(EMBEDDING), InMemoryRecordManager("test")
    for texts in "abc", "cd":
        index(map(Document, texts), records, store, cleanup="full", key_encoder="sha256")
    assert sorted(found.page_content for found in store.similarity_search("a")) == ["c", "d"]


class Lookup(Embeddings):
    """A text is a row number: of the stored rows as a document, of the unlike ones as a query."""

    def embed_documents(self, texts):
        return drift().base[list(map(int, texts))].tolist()

    def embed_query(self, text):
        return drift().unlike[int(text)].tolist()


def test_the_audit_and_calibrate_each_keep_the_promise(tmp_path):
    base, _, unlike, truth = drift()
    texts = list(map(str, range(len(base))))
    store = DeltaEMG.from_texts(texts, Lookup(), metric="l2", candidates=64)

    def achieved(rows, **options):
        found = (store.similarity_search(str(row), 10, recall=PROMISE, **options) for row in rows)
        return recall([[int(hit.page_content) for hit in hits] for hits in found], truth[rows])

    early, late = range(1000), range(1000, len(unlike))
    assert achieved(late, audit=False) < PROMISE - SLACK and store.audit()["queries"] == 0
    achieved(early)
    assert achieved(late) >= PROMISE - 2 * SLACK and store.audit()["queries"] == len(unlike)
    store.save(tmp_path)
    assert DeltaEMG.load(tmp_path, Lookup()).audit()["tightened"]

    store.calibrate(map(str, early))
    by_texts = achieved(late, audit=False)
    assert by_texts >= PROMISE - 2 * SLACK
    store.calibrate()
    assert achieved(late, audit=False) < PROMISE - SLACK
    store.calibrate(unlike[early])
    assert achieved(late, audit=False) == by_texts


@pytest.mark.parametrize("queries", ["one text", np.array(["a", "b"]), [[0.5] * 8], np.ones(8)])
def test_calibrate_takes_texts_or_vectors(store, queries):
    store.calibrate(queries)
    assert everything(store) == "0123456789"


def test_an_empty_store_has_nothing_to_audit_or_calibrate():
    store = DeltaEMG(EMBEDDING)
    assert store.audit() == {"queries": 0, "checked": 0, "recall": None, "tightened": False}
    store.calibrate()
    with pytest.raises(ValueError, match="add documents"):
        store.calibrate(["a"])


def test_save_and_load(store, tmp_path):
    DeltaEMG(EMBEDDING).save(tmp_path)
    assert everything(DeltaEMG.load(tmp_path, EMBEDDING)) == ""
    store.save(tmp_path)
    store.delete(["4"])
    store.save(tmp_path)
    assert len(list(tmp_path.iterdir())) == 2
    loaded = DeltaEMG.load(tmp_path, EMBEDDING, mmap=True)
    assert loaded.similarity_search_with_score("a", 9) == store.similarity_search_with_score("a", 9)
    loaded.add_texts(["k"], ids=["x"])
    assert everything(loaded) == "012356789x"


def test_metadata_comes_back_as_it_was(tmp_path):
    noon = datetime.datetime(2024, 5, 1, 12, tzinfo=datetime.timezone(datetime.timedelta(hours=2)))
    values = [noon, noon.date(), noon.time(), datetime.timedelta(1, 2, 3), np.nan, -np.inf]
    values += [np.int64(2**62 + 1), np.float32(4.7), np.True_, np.datetime64("2024-05"), np.eye(2)]
    values += [Decimal("19.90"), uuid.UUID(int=1), b"\xff", Path("a/b"), (1, [2]), {3}, {4: "x"}]
    values += [["date", "2024-05-01"], None]
    metadata = {str(number): value for number, value in enumerate(values)}
    DeltaEMG.from_texts(["a"], EMBEDDING, [metadata], ids=["a"]).save(tmp_path)
    json.loads((tmp_path / "manifest.json").read_text(), parse_constant=pytest.fail)
    (found,) = DeltaEMG.load(tmp_path, EMBEDDING).get_by_ids(["a"])
    assert repr(found.metadata) == repr(metadata)


def test_a_save_never_undoes_another_writers_change(store, tmp_path):
    store.save(tmp_path)
    other = DeltaEMG.load(tmp_path, EMBEDDING)
    other.delete(["0"])
    other.save(tmp_path)
    other.save(tmp_path)
    store.delete(["1"])
    with pytest.raises(FileExistsError, match="overwrite=True"):
        store.save(tmp_path)
    assert everything(DeltaEMG.load(tmp_path, EMBEDDING)) == "123456789"
    store.save(tmp_path, overwrite=True)
    assert everything(DeltaEMG.load(tmp_path, EMBEDDING)) == "023456789"


def test_nothing_saved_holds_a_deleted_or_replaced_document(tmp_path):
    texts = [f"text {number}." for number in range(100)]
    metadatas = [{"owner": f"owner {number}.", "tags": [f"tag {number}."]} for number in range(100)]
    ids = [f"id {number}." for number in range(100)]
    store = DeltaEMG.from_texts(texts, EMBEDDING, metadatas, ids=ids)
    assert everything(store, filter={"owner": "owner 3.", "tags": "tag 3."}) == "id 3."
    store.save(tmp_path)
    for path in list(tmp_path.iterdir()):  # As a save that was killed leaves them.
        name = f"0-{'0' * 32}.demg" if path.suffix == ".demg" else f"{'0' * 32}.partial"
        (tmp_path / name).write_bytes(path.read_bytes())
    store.delete(["id 3."])
    store.add_texts(["another"], ids=["id 4."])
    store.save(tmp_path)
    for saved in b"".join(map(Path.read_bytes, tmp_path.iterdir())), pickle.dumps(store):
        for number in 3, 4, 5:
            traces = [f"{word} {number}.".encode() for word in ("text", "owner", "tag")]
            traces.append(np.float32(EMBEDDING.embed_query(texts[number])).tobytes())
            assert [trace in saved for trace in traces] == [number == 5] * 4


def test_a_folder_that_cannot_be_synced(store, tmp_path, monkeypatch):
    def fsync(descriptor, original=os.fsync):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "not for folders")
        original(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    for _ in range(2):
        store.save(tmp_path)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.skipif(not hasattr(os, "setxattr"), reason="Linux keeps ACLs in extended attributes")
def test_saving_again_keeps_an_access_control_list(store, tmp_path):
    name, nobody = "system.posix_acl_access", 2**32 - 1
    # The owner may write, the user 1234 may read, and the group and others may do nothing.
    entries = [(1, 6, nobody), (2, 4, 1234), (4, 0, nobody), (16, 4, nobody), (32, 0, nobody)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)
    store.save(tmp_path)
    try:
        for path in tmp_path.iterdir():
            os.setxattr(path, name, acl)
    except OSError as error:
        pytest.skip(f"this file system has no ACLs: {error}")
    store.save(tmp_path)
    assert [os.getxattr(path, name) for path in tmp_path.iterdir()] == [acl] * 2


@pytest.mark.parametrize("mode", [0o600, 0o400, 0o664])
def test_saving_again_keeps_mode_owner_and_group(store, tmp_path, monkeypatch, mode):
    def access(path):
        status = path.stat()
        return stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid

    def save(index, path, original=Index.save, **options):
        original(index, path, **options)
        assert access(path)[0] & 0o077 & ~mode == 0  # Not even for a moment.

    store.save(tmp_path)
    owner = (1234, 5678) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    for path in tmp_path.iterdir():
        os.chown(path, *owner)
        path.chmod(mode)
    monkeypatch.setattr(Index, "save", save)
    store.save(tmp_path)
    assert list(map(access, tmp_path.iterdir())) == [(mode, *owner)] * 2


@pytest.mark.parametrize(
    ("owner", "step", "expected"),
    [(os, "open", "123456789"), (fcntl, "flock", "123456789"), (Index, "load", "0123456789")],
)
def test_a_save_at_any_step_of_a_load(store, tmp_path, monkeypatch, owner, step, expected):
    def save_first(*arguments, **options):
        monkeypatch.undo()
        store.save(tmp_path)
        return getattr(owner, step)(*arguments, **options)

    store.save(tmp_path)
    store.delete(["0"])
    monkeypatch.setattr(owner, step, save_first)
    assert everything(DeltaEMG.load(tmp_path, EMBEDDING)) == expected
    store.save(tmp_path)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("locks", ["as on NFS", "none"])
def test_old_files_go_on_other_file_systems(store, tmp_path, monkeypatch, locks):
    def flock(file, operation, original=fcntl.flock):
        if locks == "none":
            raise OSError(errno.ENOLCK, "no locks")
        writable = fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
        if operation & fcntl.LOCK_EX and not writable:
            raise OSError(errno.EBADF, "not open for writing")
        original(file, operation)

    monkeypatch.setattr(fcntl, "flock", flock)
    for _ in range(2):
        store.save(tmp_path)
        assert everything(DeltaEMG.load(tmp_path, EMBEDDING)) == "0123456789"
    assert len(list(tmp_path.iterdir())) == 2


def test_a_failed_save_leaves_the_old_one(store, tmp_path, monkeypatch):
    store.save(tmp_path)
    before = sorted(tmp_path.iterdir())
    store.add_texts(["k"], [{"handle": SimpleNamespace()}], ids=["x"])
    with pytest.raises(TypeError, match="'x'"):
        store.save(tmp_path)
    store.delete(["x", "0"])
    monkeypatch.setattr(Index, "save", lambda _, path, **__: path.write_text("half") / 0)
    with pytest.raises(ZeroDivisionError):
        store.save(tmp_path)
    assert sorted(tmp_path.iterdir()) == before
    assert everything(DeltaEMG.load(tmp_path, EMBEDDING)) == "0123456789"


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
def test_a_damaged_manifest_is_refused(store, tmp_path, damage):
    store.save(tmp_path)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    damage(manifest)
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(FormatError, match=r"manifest\.json"):
        DeltaEMG.load(tmp_path, EMBEDDING)
