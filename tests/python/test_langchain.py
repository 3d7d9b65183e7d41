import copy
import datetime
import enum
import gc
import json
import multiprocessing
import pickle
import tempfile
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

from deltaemg import FormatError, Store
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


@pytest.fixture(params=["at once", "one by one", "saved"])
def odd(request, tmp_path):
    store = DeltaEMG(EMBEDDING)
    for ids in reversed(ODD) if request.param == "one by one" else [ODD]:
        store.add_texts(list(ids), [ODD[id] for id in ids], ids=list(ids))
    if request.param != "saved":
        return store
    store.save(tmp_path)
    return DeltaEMG.load(tmp_path, EMBEDDING, mmap=True)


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
        ({"absent": None}, "abcde"),
        ({"tags": {"$eq": []}}, "d"),
        ({"$not": {"N": {"$gt": None}}}, ""),
        ({"absent": {"$contains": "x"}}, ""),
    ]:
        assert everything(odd, filter=filter) == expected, filter
    assert repr([found.metadata for found in odd.get_by_ids(list(ODD))]) == repr([*ODD.values()])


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
    store = DeltaEMG.from_texts(texts, Lookup(), metric="l2", candidates=64, path=tmp_path / "kb")
    store.close()
    store = DeltaEMG(Lookup(), path=tmp_path / "kb")

    def achieved(rows, **options):
        found = (store.similarity_search(str(row), 10, recall=PROMISE, **options) for row in rows)
        return recall([[int(hit.page_content) for hit in hits] for hits in found], truth[rows])

    early, late = range(1000), range(1000, len(unlike))
    assert achieved(late, audit=False) < PROMISE - SLACK and store.audit()["queries"] == 0
    achieved(early)
    assert achieved(late) >= PROMISE - 2 * SLACK and store.audit()["queries"] == len(unlike)
    store.save(tmp_path / "saved")
    assert DeltaEMG.load(tmp_path / "saved", Lookup()).audit()["tightened"]

    store.calibrate(map(str, early))
    assert achieved(late, audit=False) >= PROMISE - 2 * SLACK
    store.calibrate()
    assert achieved(late, audit=False) < PROMISE - SLACK
    store.calibrate(unlike[early])
    assert achieved(late, audit=False) >= PROMISE - 2 * SLACK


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
    DeltaEMG(EMBEDDING, metric="ip").save(tmp_path)
    empty = DeltaEMG.load(tmp_path, EMBEDDING)
    assert everything(empty) == ""
    empty.add_texts(["a"])
    assert empty.similarity_search_with_score("a")[0][1] < -1
    store.save(tmp_path)
    store.delete(["4"])
    store.save(tmp_path)
    loaded = DeltaEMG.load(tmp_path, EMBEDDING, mmap=True)
    assert loaded.similarity_search_with_score("a", 9) == store.similarity_search_with_score("a", 9)
    loaded.add_texts(["k"], ids=["x"])
    assert everything(loaded) == "012356789x"
    assert everything(DeltaEMG.load(tmp_path, EMBEDDING)) == "012356789"
    empty.save(tmp_path, overwrite=True)
    assert DeltaEMG.load(tmp_path, EMBEDDING).similarity_search_with_score("a")[0][1] < -1
    DeltaEMG(EMBEDDING).save(tmp_path)
    assert everything(DeltaEMG.load(tmp_path, EMBEDDING)) == ""


def test_metadata_comes_back_as_it_was(tmp_path):
    noon = datetime.datetime(2024, 5, 1, 12, tzinfo=datetime.timezone(datetime.timedelta(hours=2)))
    values = [noon, noon.date(), noon.time(), datetime.timedelta(1, 2, 3), np.nan, -np.inf]
    values += [np.int64(2**62 + 1), np.float32(4.7), np.True_, np.datetime64("2024-05"), np.eye(2)]
    values += [Decimal("19.90"), uuid.UUID(int=1), b"\xff", Path("a/b"), (1, [2]), {3}, {4: "x"}]
    values += [["date", "2024-05-01"], None]
    metadata = {str(number): value for number, value in enumerate(values)}
    DeltaEMG.from_texts(["a"], EMBEDDING, [metadata], ids=["a"]).save(tmp_path)
    json.loads(Store.open(tmp_path).rows().attributes["_metadata"][0], parse_constant=pytest.fail)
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
    store.delete(["id 3."])
    store.add_texts(["another"], ids=["id 4."])
    store.save(tmp_path)
    for saved in b"".join(map(Path.read_bytes, tmp_path.iterdir())), pickle.dumps(store):
        for number in 3, 4, 5:
            traces = [f"{word} {number}.".encode() for word in ("text", "owner", "tag")]
            traces.append(np.float32(EMBEDDING.embed_query(texts[number])).tobytes())
            assert [trace in saved for trace in traces] == [number == 5] * 4


class Colour(str, enum.Enum):
    RED = "red"


def test_objects_that_only_a_pickle_holds(store, tmp_path):
    store.save(tmp_path / "saved")
    handle = {"handle": SimpleNamespace(n=1), "n": 70}
    store.add_texts(["k", "l"], [handle, {"colour": Colour.RED}], ids=["x", "y"])
    for own in store, pickle.loads(pickle.dumps(store)), copy.deepcopy(store):
        assert own.similarity_search("k", filter={"n": 70})[0].metadata == handle
        assert (
            own.similarity_search("k", filter={"colour": "red"})[0].metadata["colour"] is Colour.RED
        )
    with pytest.raises(TypeError, match="'x'"):
        store.save(tmp_path / "saved")
    assert everything(DeltaEMG.load(tmp_path / "saved", EMBEDDING)) == "0123456789"
    with pytest.raises(TypeError, match="only a pickle"):
        DeltaEMG(EMBEDDING, path=tmp_path / "kb").add_texts(["k"], [handle])
    assert not (tmp_path / "kb").exists()
    store.delete(filter={"n": 70})
    store.save(tmp_path / "saved")
    (found,) = DeltaEMG.load(tmp_path / "saved", EMBEDDING).get_by_ids(["x", "y"])
    assert found.metadata == {"colour": "red"}


def test_text_that_the_library_refuses_comes_back_whole(tmp_path):
    model = SimpleNamespace(embed_documents=lambda texts: np.ones((len(texts), 2)))
    keys = {"_metadata": 1, "": 2, 3: 4, "\ud800": 5, "Text": 6, "text": 7, "k real " + "0" * 16: 8}
    documents = [
        Document("lone \ud800 half\0", id="\udc00", metadata=keys),
        Document("", id="\uffff'\\udc00'", metadata={"image": "x" * (9 << 20)}),
    ]
    DeltaEMG(model, path=tmp_path).add_documents(documents)
    store = DeltaEMG(model, path=tmp_path)
    assert store.get_by_ids([document.id for document in documents]) == documents
    assert store.similarity_search("half \ud800", mode="keyword", filter=keys) == documents[:1]


def test_keys_past_the_limit_of_attributes():
    store = DeltaEMG.from_texts(["a"], EMBEDDING, [{f"k{n}": n for n in range(1100)}], ids=["a"])
    store.add_texts(["b"], [{"k0": 5, "k1": "text", "new": 1}], ids=["b"])
    assert [len(found.metadata) for found in store.get_by_ids(["a", "b"])] == [1100, 3]
    assert everything(store, filter={"k0": 5}) == "b"
    for key in "k1", "k1099", "new":
        with pytest.raises(ValueError, match="use a function"):
            everything(store, filter={key: {"$ne": 1}})
        with pytest.raises(ValueError, match="use a function"):
            store.delete(filter={key: None})
    store.delete(filter=lambda document: "new" in document.metadata)
    assert everything(store, filter={"k1": 1, "new": None}) == "a"


async def test_keywords_and_both():
    texts = ["error E1234 on the disk", "the disk is full", "cats sleep"]
    store = DeltaEMG(EMBEDDING)
    assert store.similarity_search("disk", mode="keyword") == []
    store.add_texts(texts, [{"n": n} for n in range(3)], ids=list("abc"))

    def ids(documents):
        return "".join(document.id for document in documents)

    assert ids(store.similarity_search('e1234 AND "', mode="keyword")) == "a"
    assert ids(await store.asimilarity_search("disk", mode="keyword", filter={"n": 1})) == "b"
    retriever = store.as_retriever(search_kwargs={"mode": "hybrid", "k": 3})
    assert ids(retriever.invoke("E1234"))[0] == "a" and len(await retriever.ainvoke("E1234")) == 3
    for search in store.keyword_search_with_score, store.hybrid_search_with_score:
        (first, best), (_, second) = search("full disk", 2, filter=lambda found: found.id != "c")
        assert best >= second > 0 and (search != store.keyword_search_with_score or first.id == "b")
    for wrong in {"mode": "both"}, {"mode": "hybrid", "score_threshold": 1}:
        with pytest.raises(ValueError, match=r"mode|score_threshold"):
            store.similarity_search("disk", **wrong)


def test_delete_by_filter(store):
    for empty in {}, None, {"$and": []}, {"$or": [{}, {"n": 1}]}:
        with pytest.raises(ValueError, match="empty"):
            store.delete(filter=empty)
    with pytest.raises(TypeError, match="not both"):
        store.delete(["1"], filter={"n": 2})
    with pytest.raises(KeyError):
        store.delete(filter=lambda document: document.metadata["n"] >= 0)
    store.delete(filter={"absent": 1})
    assert everything(store) == "0123456789"
    store.delete(filter={"even": True, "absent": {"$ne": 1}})
    store.delete(filter=lambda document: document.page_content == "b")
    assert everything(store) == "3579"


def in_a_fork(work):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_processes_share_a_path(tmp_path):
    path = tmp_path / "kb"
    early, reader = DeltaEMG(EMBEDDING, path=path), DeltaEMG(EMBEDDING, path=path, readonly=True)
    assert everything(reader) == "" and not path.exists()
    in_a_fork(lambda: DeltaEMG(EMBEDDING, path=path, metric="l2").add_texts(["a"], ids=["a"]))
    assert everything(reader, filter={"n": {"$ne": 1}}) == "a"
    in_a_fork(lambda: early.add_texts(["b", "c"], [{"n": 1}, {"n": 2}], ids=["b", "c"]))
    twin = pickle.loads(pickle.dumps(early))
    twin.delete(["a"])
    twin.save(path)
    assert everything(reader, filter={"n": {"$ne": 1}}) == "c" and everything(early) == "bc"
    distance = np.linalg.norm(np.subtract(*EMBEDDING.embed_documents(["b", "c"])))
    assert early.similarity_search_with_score("b")[1][1] == pytest.approx(distance)
    with pytest.raises(ValueError, match="read-only"):
        reader.add_texts(["d"])
    with pytest.raises(ValueError, match="l2"):
        DeltaEMG(EMBEDDING, path=path, metric="cosine")


@pytest.mark.parametrize(
    ("filter", "new"),
    [
        ({"m": {"$ne": 1}}, {"m": 1}),
        ({"day": {"$ne": "2024-05-01"}}, {"day": datetime.date(2024, 5, 1)}),
        (lambda document: not document.metadata.get("m"), {"m": 1}),
    ],
)
def test_a_change_in_the_middle_of_a_search_gives_no_wrong_row(monkeypatch, filter, new):
    store = DeltaEMG.from_texts(["a"], EMBEDDING, [{"day": datetime.date.min}], ids=["a"])
    store.add_texts(["a", "b"], [{"day": "soon"}, {}], ids=["a", "b"])

    def change_first(*arguments, **options):
        monkeypatch.undo()
        store.add_texts(["b"], [new], ids=["b"])
        return Store.search(*arguments, **options)

    monkeypatch.setattr(Store, "search", change_first)
    assert everything(store, filter=filter) == "a"


def test_a_store_and_langchain_see_the_same_rows(tmp_path):
    store = DeltaEMG(EMBEDDING, path=tmp_path)
    metadatas = [{"year": 2020, "tags": ["x"], "price": 1}, {"year": 2021, "price": 2.5}]
    store.add_texts(["a", "b"], metadatas, ids=["a", "b"])
    plain = Store.open(tmp_path)
    where = {"year": 2020, "tags": "x", "price": {"$lt": 2}}
    assert plain.search(EMBEDDING.embed_query("b"), where=where).texts.tolist() == ["a"]
    plain.add([EMBEDDING.embed_query("c")], keys=["c"], texts=["c"], attributes={"year": 1999})
    plain.set_attributes(["a"], year=1999, tags=None, new=True)
    assert store.similarity_search("c", filter={"year": 1999}) == [
        Document("c", id="c", metadata={"year": 1999}),
        Document("a", id="a", metadata={"year": 1999, "price": 1, "new": True}),
    ]
    plain.set_attributes(["b"], _metadata="[1")
    with pytest.raises(FormatError, match="'b'"):
        store.get_by_ids(["b"])


def test_only_its_maker_removes_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    stores = [DeltaEMG.from_texts(["a"], EMBEDDING, ids=["a"])]
    in_a_fork(lambda: (stores.clear(), stores.append(DeltaEMG.from_texts(["b"], EMBEDDING))))
    (folder,) = tmp_path.iterdir()
    assert everything(stores[0]) == "a" and folder.stat().st_mode & 0o077 == 0
    stores.clear()
    gc.collect()
    assert not folder.exists()
