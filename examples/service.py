"""A retrieval service with two worker processes: python examples/service.py kb --port 8000

    curl -X PUT localhost:8000/documents/bread -d '{"text": "Bake", "attributes": {"year": 2024}}'
    curl localhost:8000/search -d '{"query": "Recipes", "where": {"year": {"$gte": 2020}}}'
    curl -X DELETE localhost:8000/documents/bread

Both workers write to one store. A change is on disk when it is answered, and the other worker's
next search sees it. The model is that of semantic_search.py. It listens on loopback only.
"""

import argparse
import json
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, HTTPServer
from multiprocessing.connection import wait
from typing import Any
from urllib.parse import unquote, urlsplit

from semantic_search import Embedder

import deltaemg

DIM = 384
WORKERS = 2
MOST_BYTES = 1 << 20
MOST_HITS = 100


class Library:
    """Documents, each stored as one row for each paragraph."""

    def __init__(self, store: deltaemg.Store) -> None:
        self._store = store
        self._embed = Embedder()

    def put(self, name: str, text: str, attributes: dict[str, Any]) -> dict[str, Any]:
        passages = [part.strip() for part in text.split("\n\n") if part.strip()]
        if not passages:
            raise ValueError("the text is empty")
        vectors = [self._embed(passage) for passage in passages]  # Before other writers must wait.
        with self._store.transaction():  # No search sees half of the old and half of the new.
            self._store.remove(where={"document": name})
            self._store.add(
                vectors,
                keys=[f"{name}/{number}" for number in range(len(passages))],
                texts=passages,
                attributes=[{**attributes, "document": name}] * len(passages),
            )
        return {"passages": len(passages)}

    def delete(self, name: str) -> dict[str, Any]:
        return {"passages": self._store.remove(where={"document": name})}

    def search(self, query: str, k: int, where: dict[str, Any]) -> dict[str, Any]:
        if not 1 <= k <= MOST_HITS:
            raise ValueError(f"k must be from 1 to {MOST_HITS}")
        # Neither the words nor a dictionary is ever read as syntax, so a client may supply both.
        return {"hits": list(self._store.search(self._embed(query), k, text=query, where=where))}


class Handler(BaseHTTPRequestHandler):
    library: Library
    timeout = 10

    def do_PUT(self) -> None:
        def put() -> dict[str, Any]:
            body = self._body()
            text, attributes = field(body, "text", str), field(body, "attributes", dict, {})
            return self.library.put(self._name(), text, attributes)

        self._answer("/documents/", put)

    def do_DELETE(self) -> None:
        self._answer("/documents/", lambda: self.library.delete(self._name()))

    def do_POST(self) -> None:
        def search() -> dict[str, Any]:
            body = self._body()
            k, where = field(body, "k", int, 5), field(body, "where", dict, {})
            return self.library.search(field(body, "query", str), k, where)

        self._answer("/search", search)

    def _name(self) -> str:
        if name := unquote(urlsplit(self.path).path.removeprefix("/documents/")):
            return name
        raise ValueError("the document has no name")

    def _body(self) -> dict[str, Any]:
        length = int(self.headers.get("Content-Length", 0))
        if not 0 < length <= MOST_BYTES:
            raise ValueError(f"the body must have from 1 to {MOST_BYTES} bytes")
        if not isinstance(body := json.loads(self.rfile.read(length)), dict):
            raise TypeError("the body must be a JSON object")
        return body

    def _answer(self, route: str, act: Callable[[], dict[str, Any]]) -> None:
        status, answer = HTTPStatus.NOT_FOUND, {"error": f"{self.command} takes {route}"}
        try:
            if self.path.startswith(route):
                status, answer = HTTPStatus.OK, act()
        except (TypeError, ValueError, RecursionError) as error:
            status, answer = HTTPStatus.BAD_REQUEST, {"error": str(error)}
        except OSError as error:
            status, answer = HTTPStatus.INTERNAL_SERVER_ERROR, {"error": str(error)}
        body = json.dumps(answer, default=str).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Worker", str(os.getpid()))
        self.end_headers()
        self.wfile.write(body)


def field(body: dict[str, Any], name: str, kind: type, default: object = None) -> Any:
    if type(value := body.get(name, default)) is not kind:
        raise TypeError(f"{name} must be of the type {kind.__name__}")
    return value


def work(server: HTTPServer, store: deltaemg.Store) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent hears Ctrl-C, and ends its workers.
    Handler.library = Library(store)  # Unlike the store, the model does not survive a fork.
    server.serve_forever()


def main() -> None:
    parser = argparse.ArgumentParser(description="Serve a store of documents.")
    parser.add_argument("folder")
    parser.add_argument("--port", type=int, default=8000, help="0 takes any free one")
    arguments = parser.parse_args()

    store = deltaemg.Store.open(arguments.folder, dim=DIM, metric="cosine")
    server = HTTPServer(("127.0.0.1", arguments.port), Handler)
    fork = multiprocessing.get_context("fork")
    workers = [fork.Process(target=work, args=(server, store), daemon=True) for _ in range(WORKERS)]
    for worker in workers:
        worker.start()
    for stop in signal.SIGINT, signal.SIGTERM:
        signal.signal(stop, lambda *_: sys.exit())
    print(f"Listening on http://127.0.0.1:{server.server_port}", flush=True)
    wait([worker.sentinel for worker in workers])
    sys.exit("a worker has ended")


if __name__ == "__main__":
    main()
