"""A saved folder: a JSON manifest that names some index files.

Each save writes files under new names and replaces the manifest last, so whatever happens, the
folder holds the old whole or the new whole.
"""

import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from deltaemg._core import FormatError

MANIFEST = "manifest.json"
VERSION = 1
_FILE_NAME = re.compile(r"\d+-[0-9a-f]{32}\.demg")


@contextmanager
def saving(folder: Path, kind: str, count: int, contents: dict[str, Any]) -> Iterator[list[Path]]:
    """Yield `count` paths to write; then commit them with `contents`, and delete the old ones."""
    superseded = load(folder, kind)[0] if (folder / MANIFEST).exists() else []
    token = uuid.uuid4().hex
    names = [f"{number}-{token}.demg" for number in range(count)]
    text = json.dumps({"format": kind, "version": VERSION, "files": names, "contents": contents})
    paths = [folder / name for name in names]
    unfinished = folder / f"{token}.partial"
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield paths
        for path in paths:
            path.stat()  # Fails where another machine wrote to a folder that is not shared.
        with unfinished.open("w", encoding="ascii") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        _delete([unfinished, *paths])
        raise
    unfinished.replace(folder / MANIFEST)
    _sync(folder)
    _delete(superseded)


def load(folder: Path, kind: str) -> tuple[list[Path], dict[str, Any]]:
    """The paths and contents of the last whole save."""
    with checking(folder):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format"] != kind:
            raise ValueError(f"its format is {manifest['format']!r}")
        if manifest["version"] != VERSION:
            raise ValueError(f"its version is {manifest['version']}, and this reads {VERSION}")
        if not all(_FILE_NAME.fullmatch(name) for name in manifest["files"]):
            raise ValueError("it names a file that no save wrote")
        return [folder / name for name in manifest["files"]], dict(manifest["contents"])


@contextmanager
def checking(folder: Path) -> Iterator[None]:
    """Report a missing or ill-typed part of the manifest as a FormatError."""
    try:
        yield
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise FormatError(f"{folder / MANIFEST} is damaged or of another kind: {cause}") from None


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _delete(paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError):  # A leftover costs only room.
            path.unlink()
