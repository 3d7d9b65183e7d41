"""Users' vector files."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from deltaemg import _core
from deltaemg._convert.columns import from_columns
from deltaemg._convert.rows import GuessedIds, Roles
from deltaemg._types import (
    Array,
    IdArray,
    Path,
    Progress,
    Reading,
    ReadOptions,
    Unpack,
    refuse_unknown,
)

Source = Path | BinaryIO


@dataclass(frozen=True, eq=False)
class VectorFile:
    """What a vector file holds. `notes` say what the reader left out, such as a title.

    An attribute is an array, or a list if it holds strings, lists or None for a missing value.
    Timestamps are in UTC. `unknown_metric` is a distance that the file names and no index offers.
    Where `ids` come from a column that was only guessed to hold them, `Index.add` refuses to
    replace a row by them: name it in `id_column`.
    """

    vectors: Array
    ids: IdArray | None
    labels: list[str] | None
    metric: str | None
    notes: list[str]
    keys: list[str] | None = None
    attributes: dict[str, Array | list[Any]] | None = None
    unknown_metric: str | None = None
    _roles: Roles = field(default=Roles(), repr=False)


def read_vectors(source: Source, *, progress: Progress = None, **options: Unpack[Reading]) -> Array:
    """The vectors in a file of any supported format, as a 2-D array of the file's own type.

    `source` is a path or an open binary file. Its name and first bytes tell the format. Where a
    table's layout is in doubt, the FormatError names the option that settles it. To get the keys
    and attributes, or to see what was left out, use `read_vector_file`. bfloat16 comes as float32.
    """
    return read_vector_file(source, progress=progress, **options).vectors


def read_vector_file(
    source: Source, *, progress: Progress = None, **options: Unpack[Reading]
) -> VectorFile:
    """As `read_vectors`, with the ids, labels and metric that the file holds.

    `key_column` and `attributes` name the columns to read as such. A type may follow the name of
    an attribute, as in `attributes="year,zip:string"`.
    """
    return _vector_file(_core.read_vectors(*_arguments(source, progress, options, Reading)))


def read_batches(
    source: Source,
    take: Callable[[VectorFile], object],
    batch_bytes: int,
    remembered: Roles | None = None,
    **options: Unpack[Reading],
) -> None:
    """As `read_vector_file`, but calls `take` with each batch of about `batch_bytes`."""
    opened, keywords = _arguments(source, False, options, Reading)
    keywords["remembered"] = remembered or Roles()
    _core.read_batches(opened, keywords, batch_bytes, lambda parts: take(_vector_file(parts)))


def read_ids(
    source: Source, *, progress: Progress = None, **options: Unpack[ReadOptions]
) -> IdArray:
    """A list of ids: one row or column in any format, or the id column of a wider table."""
    return _core.read_ids(*_arguments(source, progress, options))


def read_labels(
    source: Source, *, progress: Progress = None, **options: Unpack[ReadOptions]
) -> list[str]:
    """A text file with one label a line, taken as it stands."""
    return _core.read_labels(*_arguments(source, progress, options))


def read_truth(
    source: Source, *, progress: Progress = None, **options: Unpack[ReadOptions]
) -> IdArray:
    """The ids of the true neighbours: a row for each query, nearest first, padded with -1."""
    return _core.read_truth(*_arguments(source, progress, options))


def _vector_file(parts: tuple[Any, ...]) -> VectorFile:
    vectors, ids, labels, metric, notes, keys, columns, unknown_metric, used = parts
    roles = Roles(*used)
    if ids is not None and roles.id_choice == "guessed":
        ids = ids.view(GuessedIds)
        ids.column = roles.id
    arrays = from_columns(columns, (-1,))
    attributes = {
        name: a.tolist() if a.dtype == object else a for name, a in arrays.items()
    } or None
    return VectorFile(vectors, ids, labels, metric, notes, keys, attributes, unknown_metric, roles)


def _arguments(
    source: Any, progress: Progress, options: Mapping[str, Any], known: type = ReadOptions
) -> tuple[Any, dict[str, Any]]:
    refuse_unknown(options, known)
    keywords = dict(options, progress=progress)
    if isinstance(named := options.get("attributes"), Sequence) and not isinstance(named, str):
        keywords["attributes"] = ",".join(map(str, named)) or None
    for name in ("key_column", "id_column", "label_column", "columns"):
        if type(keywords.get(name)) is int:
            keywords[name] = str(keywords[name])
    if not hasattr(source, "read"):
        return os.fspath(source), keywords
    file_name = getattr(source, "name", None)
    return (file_name if isinstance(file_name, str) else "the stream", source.read), keywords
