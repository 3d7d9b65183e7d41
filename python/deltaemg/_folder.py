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
from typing import Any, NamedTuple

import numpy as np

from deltaemg._access import Access
from deltaemg._core import FormatError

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
    """A file to write, and who may use the one that it supersedes."""

    path: Path
    access: Access | None

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield the path. The file is at no time open to more people than the old one."""
        if self.access is None:
            yield self.path
            return
        self.path.touch(0o600, exist_ok=True)  # `Index.save` keeps the mode of what it replaces.
        try:
            yield self.path
        except BaseException:
            _delete([self.path])
            raise
        self.access.give_to(self.path)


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
            raise FileExistsError(
                errno.EEXIST,
                f"another writer has saved to {folder} since this one loaded or saved it; load it "
                "again and repeat your change, or pass overwrite=True to discard theirs",
            )


@contextmanager
def saving(
    folder: Path, kind: str, count: int, contents: dict[str, Any], saves: Saves, overwrite: bool
) -> Iterator[list[Target]]:
    """Yield `count` files to write; then commit them with `contents`, and delete the old ones."""
    if not isinstance(overwrite, bool | np.bool_):
        raise TypeError(f"overwrite must be True or False, not {type(overwrite).__name__}")
    folder.mkdir(parents=True, exist_ok=True)
    with _turn(folder) as is_alone:
        known = Saves() if overwrite else saves
        old = _read_if_any(folder, kind)
        known.refuse_news(folder, old)
        superseded = [path for path in old.superseded + old.files if path.exists()]
        if is_alone:  # What a save that was killed left behind may hold rows that are gone now.
            there = sorted(folder.iterdir())
            _delete([path for path in there if _UNFINISHED_NAME.fullmatch(path.name)])
            superseded = [path for path in there if _FILE_NAME.fullmatch(path.name)]
        token = uuid.uuid4().hex
        paths = [folder / f"{number}-{token}.demg" for number in range(count)]
        manifest = {"format": kind, "version": VERSION, "files": [path.name for path in paths]}
        manifest |= {"superseded": [path.name for path in superseded], "contents": contents}
        text = json.dumps(manifest | {"token": token}).encode()
        unfinished = Target(folder / f"{token}.partial", Access.of([folder / MANIFEST]))
        try:
            yield [
                Target(
                    path, Access.of([*old.files[at : at + 1], *old.files[:1], folder / MANIFEST])
                )
                for at, path in enumerate(paths)
            ]
            for path in paths:
                path.stat()  # Fails where another machine wrote to a folder that is not shared.
            with unfinished.writing() as path, path.open("wb") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            if not is_alone:
                known.refuse_news(folder, _read_if_any(folder, kind))
        except BaseException:
            _delete([unfinished.path, *paths])
            raise
        unfinished.path.replace(folder / MANIFEST)
        saves[folder.resolve()] = hashlib.sha256(text).digest()
        _sync(folder)
        _delete_unless_held(superseded)


def sweep(folder: Path, kind: str) -> None:
    """Delete the superseded files that nobody holds any more."""
    _delete_unless_held(_read(folder, kind).superseded)


def load(folder: Path, kind: str, saves: Saves) -> tuple[list[Path], dict[str, Any], Hold]:
    """The paths and contents of the last whole save, and a hold on its files."""
    manifest = _read(folder, kind)
    while True:
        hold = Hold(manifest.files)
        if all(path.exists() for path in manifest.files[:1]):
            break
        # Either a save came between the manifest and the hold, or the folder is damaged.
        missed, manifest = manifest, _read(folder, kind)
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
        raise FormatError(f"{folder / MANIFEST} is damaged or of another kind: {cause}") from None


def _read(folder: Path, kind: str) -> _Manifest:
    with checking(folder):
        manifest = json.loads(text := (folder / MANIFEST).read_bytes())
        if manifest["format"] != kind:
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


def _read_if_any(folder: Path, kind: str) -> _Manifest:
    return _read(folder, kind) if (folder / MANIFEST).exists() else _Manifest([], [], {}, b"")


@contextmanager
def _turn(folder: Path) -> Iterator[bool]:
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
