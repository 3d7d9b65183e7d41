"""LangChain's documents as the rows of a store."""

import copy
import json
import os
import pathlib
import shutil
import stat
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from multiprocessing.util import Finalize
from typing import Any, NamedTuple

import numpy as np
from langchain_core.documents import Document

from deltaemg import _core, _folder
from deltaemg._convert.values import as_objects
from deltaemg._hits import Table
from deltaemg._index import Index
from deltaemg._metadata import is_json, tagged, untagged
from deltaemg._mirror import LONGEST_STRING, REST, WHOLE, Mirror, is_storable
from deltaemg._store import Store
from deltaemg._types import BuildOptions, Memory, Path

DocumentFilter = Mapping[str, Any] | Callable[[Document], bool]

_LONGEST_TEXT = 64 << 20  # The library's limit.
_PAGE = 4096


class Found(NamedTuple):
    """A hit."""

    document: Document
    distance: float
    score: float
    vector: Any


class _Kept(NamedTuple):
    """Metadata that JSON would change or cannot hold, and what its row has in its place."""

    saved: str
    metadata: dict[Any, Any]


class Shelf:
    """The store is made when the first vectors tell its dimension, perhaps by another process.

    Without a path it lies in a temporary folder, which only the process that made it removes.
    """

    def __init__(
        self,
        path: Path | None,
        options: BuildOptions,
        threads: int | None = None,
        memory: Memory = None,
        readonly: bool = False,
    ) -> None:
        if readonly and path is None:
            raise ValueError("readonly needs a path")
        self.path = None if path is None else pathlib.Path(os.fsdecode(path)).absolute()
        self.options, self.threads, self.memory, self.readonly = options, threads, memory, readonly
        # Refuses wrong options now, rather than at the first add.
        Index.build(np.empty((0, 1)), threads=threads, progress=False, **self._new_options())
        _core.bytes_in(memory)
        self.saves: dict[pathlib.Path, str] = {}  # The revision last read or written there.
        # It keeps `_kept` in step with the rows. With a path nothing is kept, and a fork is safe.
        self.changing: AbstractContextManager[Any] = nullcontext() if path else threading.RLock()
        self._kept: dict[str, _Kept] = {}
        self._opened: list[Store] = []
        self._discard: Callable[[], object] | None = None
        self._mirror = Mirror({})

    def _new_options(self) -> Any:
        return {"metric": "cosine", **self.options}

    def metric(self) -> str:
        """That of the store, or of the one to be made."""
        store = self.store()
        return (self._new_options()["metric"] or "l2") if store is None else store.metric

    def store(self) -> Store | None:
        """None until there is one."""
        if not self._opened and self.path is not None and Store.exists(self.path):
            self._open(self.path, **self.options)
        return self._opened[0] if self._opened else None

    def _open(self, folder: pathlib.Path, **shape: Any) -> Store:
        handle: Any = {"memory": self.memory, "readonly": self.readonly, "threads": self.threads}
        store = Store.open(folder, **handle, **shape)
        self._opened[1:] = [store]  # Of two threads, the first keeps its handle.
        return self._opened[0]

    def _temporary_folder(self) -> pathlib.Path:
        folder = pathlib.Path(tempfile.mkdtemp(prefix="deltaemg-"))
        # Unlike weakref's, this also runs when a worker process ends, and never in a fork.
        self._discard = Finalize(self, _discard, (self._opened, folder), exitpriority=0)
        return folder

    def created(self, dim: int) -> Store:
        """The store, which is made if there is none."""
        with self.changing:
            if (store := self.store()) is not None:
                return store
            if self.path is None:
                return self._open(self._temporary_folder(), dim=dim, **self._new_options())
            self._require_writable()
            self.path.mkdir(parents=True, exist_ok=True)
            with _folder.turn(self.path):
                if (store := self.store()) is not None:
                    return store
                if _folder.files_in(self.path):
                    raise _folder.conflict(self.path)
                _folder.retire(self.path)  # The save of a store that had no dimension yet.
                return self._open(self.path, dim=dim, **self._new_options())

    def _require_writable(self) -> None:
        if self.readonly:
            raise ValueError("the store is read-only")

    def fill(self, write: Callable[[pathlib.Path], object]) -> None:
        """`write` puts a store into the new temporary folder."""
        write(folder := self._temporary_folder())
        for path in folder.iterdir():
            make_writable(path)
        self._open(folder)

    def close(self) -> None:
        """A temporary store is gone afterwards."""
        if self._discard is not None:
            self._discard()
        elif self._opened:
            self._opened[0].close(progress=False)

    def add(self, documents: Mapping[str, Document], vectors: Any) -> None:
        """Insert or replace them, by their ids."""
        rows = {_key(id): _Row.of(id, document) for id, document in documents.items()}
        for row in rows.values() if self.path is not None else ():
            if row.is_pickled:
                _saved_metadata(row.document)
        metadata = [row.document.metadata for row in rows.values()]
        if len(vectors) != len(rows):
            raise ValueError(f"the model gave {len(vectors)} vectors for {len(rows)} texts")
        with self.changing:
            kept = {
                key: _Kept(row.saved, copy.deepcopy(row.document.metadata))
                for key, row in rows.items()
                if self.path is None and not row.is_exact
            }
            store = self.created(len(vectors[0]))
            with store.transaction():
                attributes = self._mirror_of(store).attributes(metadata)
                pieces = [_pieces(row.saved) for row in rows.values()]
                attributes[WHOLE] = [own[0] for own in pieces]
                if any(len(own) > 1 for own in pieces):
                    attributes[REST] = [own[1:] or None for own in pieces]
                store.add(
                    vectors,
                    keys=list(rows),
                    texts=[row.text for row in rows.values()],
                    attributes=attributes,
                    threads=self.threads,
                    progress=False,
                )
            for key in self._kept.keys() & rows.keys():
                del self._kept[key]
            self._kept.update(kept)

    def remove(self, ids: list[str]) -> None:
        """Unknown ids are harmless."""
        self._require_writable()
        with self.changing:
            if (store := self.store()) is not None:
                store.remove(keys := list(map(_key, ids)))
                for key in self._kept.keys() & keys:
                    del self._kept[key]

    def remove_passing(self, filter: DocumentFilter | None) -> None:
        """In one transaction. Without a filter, all."""
        self._require_writable()
        with self.changing:
            if (store := self.store()) is None:
                if not (filter is None or callable(filter)):
                    Mirror({}).conditions(_checked(filter), lambda _: 0)
                return
            with store.transaction():
                if filter is None:
                    store.remove(where="TRUE")
                elif callable(filter):
                    store.remove(self._passing(store, filter))
                else:
                    store.remove(where=self._conditions(store, filter)[0])
            if self._kept:
                left = set(store.rows(keys=list(self._kept), columns=[]).keys)
                self._kept = {key: kept for key, kept in self._kept.items() if key in left}

    def get(self, ids: list[str]) -> list[Document]:
        """Those that exist, in that order."""
        if (store := self.store()) is None:
            return []
        keys = list(map(_key, ids))
        table = store.rows(keys=set(keys))
        found = dict(zip(table.keys, self._documents(store, table), strict=True))
        return [document for document in map(found.get, keys) if document is not None]

    def search(
        self, vector: Any, k: int, filter: DocumentFilter | None, **options: Any
    ) -> list[Found]:
        """`options` are those of `Store.search`."""
        if (store := self.store()) is None:  # It still refuses what is wrong.
            if not (filter is None or callable(filter)):
                Mirror({}).conditions(_checked(filter), lambda _: 0)
            accuracy = {name: options[name] for name in options.keys() - {"text", "vectors"}}
            Index(1, **self._new_options()).search([1], k, **accuracy)
            return []
        if (text := options.get("text")) is not None:
            options["text"] = _valid(text)
        if filter is None:
            return self._found(store, vector, k, options)
        if callable(filter):
            revision = store.info()["revision"]
            hits = self._found(store, vector, k, {**options, "keys": self._passing(store, filter)})
            is_unchanged = revision == store.info()["revision"]
            return hits if is_unchanged else [hit for hit in hits if filter(hit.document)]
        while True:
            columns = store.columns
            where = _core.all_of(self._conditions(store, filter))
            hits = self._found(store, vector, k, {**options, "where": where})
            if columns == store.columns:  # Or else the condition knew too few of them.
                return hits

    def _found(self, store: Store, vector: Any, k: int, options: dict[str, Any]) -> list[Found]:
        hits = store.search(vector, k, **options)
        vectors = [None] * len(hits) if hits.vectors is None else hits.vectors.tolist()
        figures = hits.distances.tolist(), hits.scores.tolist(), vectors
        rows = zip(self._documents(store, hits), *figures, strict=True)
        return [Found._make(row) for row in rows if row[0] is not None]

    def _mirror_of(self, store: Store) -> Mirror:
        mirror, columns = self._mirror, store.columns
        if mirror.columns != columns:
            mirror = self._mirror = Mirror(columns)
        return mirror

    def _conditions(self, store: Store, filter: object) -> list[Any]:
        count: Any = store.count
        return self._mirror_of(store).conditions(_checked(filter), count)

    def _passing(self, store: Store, filter: Callable[[Document], bool]) -> list[str]:
        keys: list[str] = []
        after = None
        while len(table := store.rows(limit=_PAGE, after=after)):
            rows = zip(table.keys, self._documents(store, table), strict=True)
            keys += (key for key, document in rows if document is not None and filter(document))
            after = table.keys[-1]
        return keys

    def _documents(self, store: Store, table: Table) -> Iterator[Document | None]:
        """None for a row whose kept metadata another thread is adding or has deleted."""
        mirror = self._mirror_of(store)
        columns = {name: as_objects(values).tolist() for name, values in table.attributes.items()}
        for at, (key, stored_text) in enumerate(zip(table.keys, table.texts, strict=True)):
            row = {name: values[at] for name, values in columns.items() if values[at] is not None}
            saved = "".join([row.get(WHOLE, "{}"), *row.get(REST, ())])
            id, text, metadata = _unpacked(key, stored_text or "", saved)
            if (kept := self._kept.get(key)) is not None and kept.saved == saved:
                metadata = copy.deepcopy(kept.metadata)
            if isinstance(metadata, dict):
                mirror.update(metadata, row)
            yield Document(text, id=id, metadata=metadata) if isinstance(metadata, dict) else None

    def refuse_pickled(self) -> None:
        """Raise TypeError if a document has an object that only a pickle could hold."""
        for key, kept in self._kept.items():
            _saved_metadata(Document("", id=key, metadata=kept.metadata))

    def settle(self, store: Store) -> None:
        """Before a copy, which must hold nothing of removed rows, and should need no upkeep."""
        info = store.info()
        if not self.readonly and (info["removed"] or info["upkeep_due"]):
            store.compact(threads=self.threads, progress=False)

    def __getstate__(self) -> dict[str, Any]:
        arguments = self.path, self.options, self.threads, self.memory, self.readonly
        files = {}
        with self.changing:
            if self.path is None and (store := self.store()) is not None:
                self.settle(store)
                with tempfile.TemporaryDirectory(prefix="deltaemg-") as folder:
                    store.backup(folder, progress=False)
                    files = {
                        file.name: file.read_bytes() for file in pathlib.Path(folder).iterdir()
                    }
            kept = {key: tuple(own) for key, own in self._kept.items()}
        return {"arguments": arguments, "files": files, "kept": kept}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Shelf.__init__(self, *state["arguments"])
        self._kept = {key: _Kept(*own) for key, own in state["kept"].items()}
        if files := state["files"].items():
            self.fill(lambda folder: [(folder / name).write_bytes(data) for name, data in files])


class _Row(NamedTuple):
    """A document as a store takes it."""

    document: Document
    text: str
    saved: str  # JSON, with whatever else makes it whole.
    is_exact: bool
    is_pickled: bool

    @classmethod
    def of(cls, id: str, document: Document) -> "_Row":
        metadata, text = document.metadata, document.page_content
        saved: Any = metadata
        is_exact = is_json(metadata)
        if not is_exact:
            try:
                saved = json.loads(json.dumps(tagged(metadata)))
                is_exact = repr(untagged(saved)) == repr(metadata)
            except TypeError:
                saved = uuid.uuid4().hex  # It tells this row from those that replace it.
        is_pickled = isinstance(saved, str)
        if _key(id) != id or not is_storable(text, _LONGEST_TEXT):
            saved, text = ["document", [id, text, saved]], _valid(text[: _LONGEST_TEXT // 4])
        return cls(document, text, json.dumps(saved, separators=(",", ":")), is_exact, is_pickled)


def _unpacked(key: str, text: str, saved: str) -> tuple[str, str, Any]:
    """The id, the text and the metadata; in its place a string, where only a pickle holds it."""
    try:
        metadata = json.loads(saved)
        if isinstance(metadata, list) and metadata[0] == "document":
            key, text, metadata = metadata[1]
        return key, text, untagged(metadata)
    except (LookupError, TypeError, ValueError) as error:
        raise _core.FormatError(f"the attribute {WHOLE} of {key!r} is damaged: {error}") from None


def _saved_metadata(document: Document) -> Any:
    try:
        return tagged(document.metadata)
    except TypeError as error:
        raise TypeError(f"cannot save the metadata of document {document.id!r}: {error}") from None


def _key(id: str) -> str:
    """No valid text starts with U+FFFF, so it marks the ids that are no keys."""
    is_key = id and is_storable(id) and not id.startswith("\uffff")
    return id if is_key else f"\uffff{id!a}"


def _valid(text: str) -> str:
    return text.encode(errors="replace").decode()


def _pieces(saved: str) -> list[str]:
    return [saved[at : at + LONGEST_STRING] for at in range(0, len(saved), LONGEST_STRING)]


def _checked(filter: object) -> object:
    if not isinstance(filter, Mapping):
        raise TypeError(f"a filter must be a dict or a function, not {type(filter).__name__}")
    return filter


def make_writable(path: pathlib.Path) -> None:
    """By its owner. A backup has the mode of its source, which may be read-only."""
    path.chmod(path.stat().st_mode | stat.S_IRUSR | stat.S_IWUSR)


def _discard(opened: list[Store], folder: pathlib.Path) -> None:
    for store in opened:
        store.close(False)
    shutil.rmtree(folder, ignore_errors=True)
