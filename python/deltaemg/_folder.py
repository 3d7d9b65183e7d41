"""A saved folder: a JSON manifest that names some index files.

Each save writes files under new names and replaces the manifest last, so whatever happens, the
folder holds the old whole or the new whole. A reader holds a save by a shared lock on its first
file. The manifest lists the files that it supersedes, and they go once nobody holds them.
Writers take turns, by a lock on the folder.
"""

import errno
import fcntl
import hashlib
import json
import os
import re
import uuid
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from deltaemg._core import FormatError, copy_access
from deltaemg._index import Index
from deltaemg._types import Progress

MANIFEST = "manifest.json"
VERSION = 1
_FILE_NAME = re.compile(r"\d+-[0-9a-f]{32}\.demg")
_UNFINISHED_NAME = re.compile(r"[0-9a-f]{32}\.partial")
_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP}


class Hold:
    """Keeps other saves from deleting the files of one, until it is released or collected."""

    def __init__(self, paths: list[Path]) -> None:
        self._closers = []
        for path in paths[:1]:
            # Whoever reads the file will report that it is missing. Some systems have no locks.
            with suppress(OSError):
                descriptor = os.open(path, os.O_RDONLY)
                self._closers.append(weakref.finalize(self, os.close, descriptor))
                fcntl.flock(descriptor, fcntl.LOCK_SH)

    def release(self) -> None:
        """Let the files go."""
        for close in self._closers:
            close()


class Target(NamedTuple):
    """A file to write. It takes the access of the first superseded one that exists."""

    path: Path
    superseded: list[Path]

    def create(self) -> BinaryIO:
        """Open it empty. It is at no time open to more people than the old file."""
        old = [path for path in self.superseded if path.exists()][:1]
        _delete([self.path])  # Dask may repeat a task.
        descriptor = os.open(
            self.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600 if old else 0o666
        )
        with suppress(PermissionError):  # Outside the old file's group, this one stays private.
            for path in old:
                copy_access(path, descriptor)
        return os.fdopen(descriptor, "wb")

    def save(self, index: Index, progress: Progress) -> None:
        """`Index.save` keeps the access of what it replaces."""
        self.create().close()
        try:
            index.save(self.path, overwrite=True, progress=progress)
        except BaseException:
            _delete([self.path])
            raise


class _Manifest(NamedTuple):
    files: list[Path]
    superseded: list[Path]
    contents: dict[str, Any]
    digest: bytes


class Saves(dict[Path, bytes]):
    """For each folder, the digest of the manifest that one handle last read or wrote there."""

    def refuse_news(self, folder: Path, manifest: _Manifest) -> None:
        """Raise FileExistsError if another writer has saved there since."""
        if manifest.digest and self.get(folder.resolve(), manifest.digest) != manifest.digest:
            raise conflict(folder)


def conflict(folder: Path) -> FileExistsError:
    """For a save that would undo another writer's change."""
    return FileExistsError(
        errno.EEXIST,
        f"another writer has saved to {folder} since this one loaded or saved it; load it "
        "again and repeat your change, or pass overwrite=True to discard theirs",
    )


def require_bool(overwrite: object) -> None:
    """A path or a string would pass for True."""
    if not isinstance(overwrite, bool | np.bool_):
        raise TypeError(f"overwrite must be True or False, not {type(overwrite).__name__}")


@contextmanager
def saving(
    folder: Path, form: str, count: int, contents: dict[str, Any], saves: Saves, overwrite: bool
) -> Iterator[list[Target]]:
    """Yield `count` files to write; then commit them with `contents`, and delete the old ones."""
    require_bool(overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    with turn(folder) as is_alone:
        known = Saves() if overwrite else saves
        old = _read_if_any(folder, form)
        known.refuse_news(folder, old)
        superseded = [path for path in old.superseded + old.files if path.exists()]
        if is_alone:  # What a save that was killed left behind may hold rows that are gone now.
            _delete([path for path in folder.iterdir() if _UNFINISHED_NAME.fullmatch(path.name)])
            superseded = files_in(folder)
        token = uuid.uuid4().hex
        paths = [folder / f"{number}-{token}.demg" for number in range(count)]
        manifest = {"format": form, "version": VERSION, "files": [path.name for path in paths]}
        manifest |= {"superseded": [path.name for path in superseded], "contents": contents}
        text = json.dumps(manifest | {"token": token}).encode()
        unfinished = Target(folder / f"{token}.partial", [folder / MANIFEST])
        try:
            yield [
                Target(path, [*old.files[at : at + 1], *old.files[:1], folder / MANIFEST])
                for at, path in enumerate(paths)
            ]
            for path in paths:
                path.stat()  # Fails where another machine wrote to a folder that is not shared.
            with unfinished.create() as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            if not is_alone:
                known.refuse_news(folder, _read_if_any(folder, form))
        except BaseException:
            _delete([unfinished.path, *paths])
            raise
        unfinished.path.replace(folder / MANIFEST)
        saves[folder.resolve()] = hashlib.sha256(text).digest()
        _sync(folder)
        _delete_unless_held(superseded)


def sweep(folder: Path, form: str) -> None:
    """Delete the superseded files that nobody holds any more."""
    _delete_unless_held(_read(folder, form).superseded)


def digest(folder: Path, form: str) -> bytes:
    """As `Saves` holds it; empty if the folder has no manifest."""
    return _read_if_any(folder, form).digest


def retire(folder: Path) -> None:
    """Delete the manifest, and then every file that a save wrote. Needs the turn."""
    if (folder / MANIFEST).exists():
        (folder / MANIFEST).unlink()
        _sync(folder)
    _delete([path for path in folder.iterdir() if _UNFINISHED_NAME.fullmatch(path.name)])
    _delete_unless_held(files_in(folder))


def files_in(folder: Path) -> list[Path]:
    """The index files that saves have written there."""
    return sorted(path for path in folder.iterdir() if _FILE_NAME.fullmatch(path.name))


def load(folder: Path, form: str, saves: Saves) -> tuple[list[Path], dict[str, Any], Hold]:
    """The paths and contents of the last whole save, and a hold on its files."""
    manifest = _read(folder, form)
    while True:
        hold = Hold(manifest.files)
        if all(path.exists() for path in manifest.files[:1]):
            break
        # Either a save came between the manifest and the hold, or the folder is damaged.
        missed, manifest = manifest, _read(folder, form)
        if manifest.files == missed.files:
            break
    saves[folder.resolve()] = manifest.digest
    return manifest.files, manifest.contents, hold


@contextmanager
def checking(folder: Path) -> Iterator[None]:
    """Report a missing or ill-typed part of the manifest as a FormatError."""
    try:
        yield
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise FormatError(f"{folder / MANIFEST} is damaged or of another format: {cause}") from None


def _read(folder: Path, form: str) -> _Manifest:
    with checking(folder):
        manifest = json.loads(text := (folder / MANIFEST).read_bytes())
        if manifest["format"] != form:
            raise ValueError(f"its format is {manifest['format']!r}")
        if manifest["version"] != VERSION:
            raise ValueError(f"its version is {manifest['version']}, and this reads {VERSION}")
        lists = manifest["files"], manifest.get("superseded", [])
        if not all(_FILE_NAME.fullmatch(name) for names in lists for name in names):
            raise ValueError("it names a file that no save wrote")
        files, superseded = ([folder / name for name in names] for names in lists)
        if set(files) & set(superseded):
            raise ValueError("it supersedes its own files")
        return _Manifest(
            files, superseded, dict(manifest["contents"]), hashlib.sha256(text).digest()
        )


def _read_if_any(folder: Path, form: str) -> _Manifest:
    return _read(folder, form) if (folder / MANIFEST).exists() else _Manifest([], [], {}, b"")


@contextmanager
def turn(folder: Path) -> Iterator[bool]:
    """Yield whether other writers are kept out, as they cannot be on some network systems."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        is_alone = False
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            is_alone = True
        try:
            yield is_alone
        finally:
            if is_alone:  # A child that was forked meanwhile would keep the lock.
                fcntl.flock(descriptor, fcntl.LOCK_UN)
    finally:
        os.close(descriptor)


def _delete_unless_held(paths: list[Path]) -> None:
    saves: dict[Path, list[Path]] = {}
    for path in paths:
        saves.setdefault(path.with_name(f"0-{path.name.partition('-')[2]}"), []).append(path)
    for first, files in saves.items():
        try:
            # On NFS, an exclusive lock needs a file that is open for writing.
            with first.open("r+b" if os.access(first, os.W_OK) else "rb") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                _delete([first])
        except OSError as error:
            if error.errno not in {errno.ENOENT, *_NO_LOCKS}:
                continue  # Held, or perhaps so. The next save tries again.
        _delete(files)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some systems cannot sync a folder.
            raise
    finally:
        os.close(descriptor)


def _delete(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError):  # A leftover costs only room.
            path.unlink()
