"""The LangChain store's saved folders, and the migration of what earlier releases stored.

A saved folder is a store. Those releases wrote an index and a manifest of documents, as `_folder`
does; one without any file is still how a store without a dimension is saved. While a folder has a
manifest, that is what it holds. So a store is written beside it, and deleting the manifest commits.
"""

import pathlib
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from langchain_core.documents import Document

from deltaemg import _folder
from deltaemg._core import copy_access
from deltaemg._index import Index
from deltaemg._metadata import untagged
from deltaemg._shelf import Shelf, make_writable
from deltaemg._store import Store

_FORMAT = "deltaemg.langchain"
_BATCH = 4096
# What a released pickle has that is now in the store.
_RELEASED_STATE = {"_options", "_threads", "_index", "_documents", "_numbers", "_next_number"}
_RELEASED_STATE |= {"_mirror", "_copied", "_is_mapped"}


def save(shelf: Shelf, folder: pathlib.Path, overwrite: bool) -> None:
    """Replace what the folder holds."""
    _folder.require_bool(overwrite)
    with shelf.changing:
        shelf.refuse_pickled()
        if (store := shelf.store()) is not None:
            shelf.settle(store)
        if shelf.path is not None and shelf.path.resolve() == folder.resolve():
            return
        known = None if overwrite else shelf.saves.get(folder.resolve())
        folder.mkdir(parents=True, exist_ok=True)
        revision = (
            _write_none(shelf, folder, known) if store is None else _write(store, folder, known)
        )
        shelf.saves[folder.resolve()] = revision


def _write(store: Store, folder: pathlib.Path, known: str | None) -> str:
    with _folder.turn(folder):
        manifest = _folder.digest(folder, _FORMAT).hex()
        if manifest and known not in (None, manifest):
            raise _folder.conflict(folder)
        expected = known if not manifest and Store.exists(folder) else None
        return _replace(store, folder, expected)


def _replace(store: Store, folder: pathlib.Path, expected: str | None) -> str:
    """It needs the folder's turn."""
    try:
        with _with_access_of(folder / _folder.MANIFEST, store) as source:
            revision = source.backup(folder, replace=True, revision=expected, progress=False)
    except FileExistsError:
        if expected is None:
            raise
        raise _folder.conflict(folder) from None
    _folder.retire(folder)
    return revision


@contextmanager
def _with_access_of(manifest: pathlib.Path, store: Store) -> Iterator[Store]:
    """A new backup may be read by whoever may read its source, and must not open up an old save."""
    if not manifest.exists():
        yield store
        return
    with tempfile.TemporaryDirectory(prefix="deltaemg-") as staged:
        store.backup(staged, progress=False)
        for path in pathlib.Path(staged).iterdir():
            with path.open("rb") as file:
                try:
                    copy_access(manifest, file.fileno())
                except PermissionError:  # Outside the old file's group, this one stays private.
                    path.chmod(0o600)
            make_writable(path)
        with Store.open(staged, readonly=True) as source:
            yield source


def _write_none(shelf: Shelf, folder: pathlib.Path, known: str | None) -> str:
    manifest = _folder.digest(folder, _FORMAT).hex()
    if not manifest and Store.exists(folder):
        with Store.open(folder, readonly=True) as there:
            shape: Any = {"metric": there.metric, "kind": there.kind}
            empty = Shelf(None, shape)
            return _write(empty.created(there.dim), folder, known)
    if manifest and known not in (None, manifest):
        raise _folder.conflict(folder)
    saves = _folder.Saves({folder.resolve(): bytes.fromhex(manifest)})
    contents = {"options": shelf.options, "documents": []}
    with _folder.saving(folder, _FORMAT, 0, contents, saves, False):
        pass
    return saves[folder.resolve()].hex()


def load(folder: pathlib.Path) -> Shelf:
    """A temporary copy. The folder stays as it is."""
    if (folder / _folder.MANIFEST).exists():
        with _folder.turn(folder):
            if (folder / _folder.MANIFEST).exists():
                return _read_released(folder, None)
    shelf = Shelf(None, {})
    with Store.open(folder, readonly=True) as source:
        # Read before the copy, so that a change in between counts as news.
        shelf.saves[folder.resolve()] = source.info()["revision"]
        shelf.fill(lambda own: source.backup(own, progress=False))
    return shelf


def migrate_in_place(shelf: Shelf) -> None:
    """If its path holds what a release saved, turn that into a store."""
    if (folder := shelf.path) is None or not folder.is_dir():
        return
    if not (folder / _folder.MANIFEST).exists():
        if not shelf.readonly and Store.exists(folder) and _folder.files_in(folder):
            with _folder.turn(folder):  # A migration was killed after its commit.
                if not (folder / _folder.MANIFEST).exists():
                    _folder.retire(folder)
        return
    with _folder.turn(folder):
        if not (folder / _folder.MANIFEST).exists():
            return
        released = _read_released(folder, shelf.threads)
        try:
            if (store := released.store()) is None:
                shelf.options = {**released.options, **shelf.options}
                return
            if shelf.readonly:
                raise ValueError(
                    f"an earlier release saved {folder}: open it once without readonly, or load it"
                )
            Store.open(store.folder, readonly=True, **shelf.options).close()  # They must agree.
            released.settle(store)
            _replace(store, folder, None)
        finally:
            released.close()


def migrate_pickle(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a DeltaEMG, from those that a release pickled."""
    shelf = Shelf(None, state["_options"], state["_threads"])
    if state["_index"] is not None:
        _copy_rows(shelf, Index.deserialize(state["_index"]), state["_documents"])
    return {name: state[name] for name in state.keys() - _RELEASED_STATE} | {"_shelf": shelf}


def _read_released(folder: pathlib.Path, threads: int | None) -> Shelf:
    saves = _folder.Saves()
    paths, contents, hold = _folder.load(folder, _FORMAT, saves)
    try:
        index = Index.load(paths[0], progress=False) if paths else None
    finally:
        hold.release()
    with _folder.checking(folder):
        shelf = Shelf(None, contents["options"], threads)
        documents = {
            number: Document(text, id=id, metadata=untagged(saved))
            for number, id, text, saved in contents["documents"]
        }
        ids = {document.id for document in documents.values()}
        if sorted(documents) != list(index or ()) or len(ids) != len(contents["documents"]):
            raise ValueError("its documents are not those of the index")
    if index is not None:
        _copy_rows(shelf, index, documents)
    shelf.saves[folder.resolve()] = saves[folder.resolve()].hex()
    return shelf


def _copy_rows(shelf: Shelf, index: Index, documents: Mapping[int, Document]) -> None:
    store, numbers = shelf.created(index.dim), list(documents)
    with store.transaction():
        for first in range(0, len(numbers), _BATCH):
            batch = numbers[first : first + _BATCH]
            shelf.add({str(documents[n].id): documents[n] for n in batch}, index.get(batch))
    if len(queries := index._core.calibration_queries()):
        store.calibrate(queries.reshape(-1, index.dim), threads=shelf.threads, progress=False)
