"""The Python examples, and a real model. They need downloads, so only .ci/run names this file."""

import http.client
import json
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import anndata
import numpy as np
from PIL import Image

from deltaemg import Index

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name, *arguments):
    return subprocess.check_output([sys.executable, EXAMPLES / name, *arguments], text=True)


def test_semantic_search():
    lines = run("semantic_search.py").splitlines()
    assert "dough" in lines[1] and "router" in lines[5]


def test_passages():
    hits = [line.split()[1] for line in run("passages.py").splitlines() if line.startswith(" ")]
    documents = [key.partition("/")[0] for key in hits]
    assert documents[:3] == ["sourdough", "pizza", "home-network"]
    assert documents[3] in ("sourdough", "pizza", "tides")


@contextmanager
def service(folder):
    command = [sys.executable, EXAMPLES / "service.py", folder, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield int(server.stdout.readline().rpartition(":")[2])
        finally:
            server.terminate()
    assert server.returncode == 0


def connection(port):
    opened = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
    opened.connect()
    return closing(opened)


def ask(opened, method, path, body=None, status=200):
    opened.request(method, path, body and json.dumps(body))
    response = opened.getresponse()
    answer = json.load(response)
    assert response.status == status, answer
    return answer | {"worker": response.headers["X-Worker"]}


def test_service(tmp_path):
    def call(*request, **options):
        with connection(port) as opened:
            return ask(opened, *request, **options)

    def found(query, **options):
        return [hit["key"] for hit in call("POST", "/search", {"query": query, **options})["hits"]]

    bread = "Knead the dough and bake it.\n\nLet the loaf cool."
    with service(tmp_path) as port:
        assert found("bread", where={"year": 2020}) == []
        call("PUT", "/documents/bread", {"text": bread, "attributes": {"year": 2019}})
        router = {"text": "Restart the router on error E1234.", "attributes": {"year": 2024}}
        # A worker serves one connection at a time, so these two reach both.
        with connection(port) as first, connection(port) as second:
            writer = ask(second, "PUT", "/documents/home%20network", router)["worker"]
            answer = ask(first, "POST", "/search", {"query": "My wifi is down", "k": 1})
        assert answer["worker"] != writer and answer["hits"][0]["text"] == router["text"]
        assert found("How do I make bread?", k=1)[0].startswith("bread/")
        assert found("How do I make bread?", where={"year": {"$gte": 2020}}) == ["home network/0"]
        for wrong in {"where": "TRUE"}, {"where": {"year": "new"}}, {"k": 0}:
            call("POST", "/search", {"query": "bread", **wrong}, status=400)
        call("PUT", "/documents/bread", {"text": "x", "attributes": {"year": "old"}}, status=400)
        assert len(found("bread")) == 3
        call("PUT", "/documents/bread", {"text": "Buy a loaf."})
        assert call("DELETE", "/documents/home%20network")["passages"] == 1
    with service(tmp_path) as port:
        assert found("e1234") == ["bread/0"]


def test_similar_images(tmp_path):
    run("similar_images.py", "--rows", "5000", "-o", tmp_path / "sheet.png")
    sheet = np.asarray(Image.open(tmp_path / "sheet.png"), float)
    tiles = [
        [sheet[10 + 104 * row :][:84, left:][:, :84] for row in range(6)] for left in (10, 134)
    ]
    apart = [[np.linalg.norm(query - first) for first in tiles[1]] for query in tiles[0]]
    assert np.argmin(apart, axis=1).tolist() == list(range(6))


def test_cell_map(tmp_path):
    run("cell_map.py", "-o", tmp_path / "cells.h5ad")
    cells = anndata.read_h5ad(tmp_path / "cells.h5ad")
    types = cells.obs["bulk_labels"].to_numpy()
    for layout in "X_umap", "X_diffmap":
        places = cells.obsm[layout]
        nearest = np.argsort(np.linalg.norm(places[:, None] - places, axis=2))[:, 1]
        assert np.mean(types[nearest] == types) > 0.6  # By chance it is 0.2.


def test_questions_against_definitions_keep_the_promise(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES.parent)
    from bench import datasets, models, recipes

    senses = [sense for sense in recipes.wordnet() if 20 < len(sense[1]) < 40]
    rows = models.embed(recipes.shuffled(sorted({gloss for _, gloss in senses}))[:5000])
    words = recipes.shuffled(sorted({word for word, _ in senses}))[:800]
    questions = models.embed([f"What does {word.replace('_', ' ')} mean?" for word in words])
    truth = datasets.true_distances(rows, questions, "cosine", 10)
    index = Index.build(rows, metric="cosine")
    for promised in (0.9, 0.95, 0.99):
        result = index.search(questions, recall=promised)
        found = datasets.distances(rows, questions, result.ids, "cosine")
        assert datasets.recall(found, truth) >= promised - 0.003
        assert result.stats["scanned"] < len(questions) / 2
