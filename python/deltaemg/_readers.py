"""Users' vector files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from deltaemg import _codecs, _core
from deltaemg._arguments import refuse_unknown
from deltaemg._types import Array, IdArray, Path, Progress, ReadOptions, Unpack
from deltaemg._values import as_objects

Source = Path | BinaryIO
Columns = str | Sequence[str] | None

_ARRAY_TYPES = {"boolean": "bool", "timestamp": "datetime64[us]"}


class Roles(NamedTuple):
    """What a table's columns were used for. An index remembers it, for reading the next table."""

    key: str = ""
    id: str = ""
    id_choice: str = "given"  # Or "named", or "guessed".
    label: str = ""
    attributes: Sequence[str] = ()
    coordinates: Sequence[str] = ()


class GuessedIds(np.ndarray[Any, np.dtype[np.int64]]):
    """From a column that only looks like ids, as pandas' index does. They replace no stored row."""

    column = "?"

    def __array_finalize__(self, source: Any) -> None:
        self.column = getattr(source, "column", self.column)

    def __array_wrap__(self, array: Array, *_: Any) -> Any:
        """What a caller computes from them is no guess."""
        return array.view(np.ndarray)[()]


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
    _roles: Roles | None = field(default=None, repr=False)


def read_vectors(
    source: Source,
    *,
    progress: Progress = None,
    key_column: str | int | None = None,
    attributes: Columns = None,
    **options: Unpack[ReadOptions],
) -> Array:
    """The vectors in a file of any supported format, as a 2-D array of the file's own type.

    `source` is a path or an open binary file. Its name and first bytes tell the format. Where a
    table's layout is in doubt, the FormatError names the option that settles it. To get the keys
    and attributes, or to see what was left out, use `read_vector_file`. bfloat16 comes as float32.
    """
    return read_vector_file(
        source, progress=progress, key_column=key_column, attributes=attributes, **options
    ).vectors


def read_vector_file(
    source: Source,
    *,
    progress: Progress = None,
    key_column: str | int | None = None,
    attributes: Columns = None,
    **options: Unpack[ReadOptions],
) -> VectorFile:
    """As `read_vectors`, with the ids, labels and metric that the file holds.

    `key_column` and `attributes` name the columns to read as such. A type may follow the name of
    an attribute, as in `attributes="year,zip:string"`.
    """
    arguments = _arguments(source, options, key_column, attributes)
    return _vector_file(_core.read_vectors(*arguments, _codecs, progress))


def read_batches(
    source: Source,
    take: Callable[[VectorFile], object],
    batch_bytes: int,
    *,
    progress: Progress = None,
    key_column: str | int | None = None,
    attributes: Columns = None,
    remembered: Roles | None = None,
    **options: Unpack[ReadOptions],
) -> None:
    """As `read_vector_file`, but calls `take` with each batch of about `batch_bytes`."""
    arguments = _arguments(source, options, key_column, attributes)
    if remembered is not None:
        arguments[2]["remembered"] = remembered
    _core.read_batches(
        *arguments, _codecs, progress, batch_bytes, lambda parts: take(_vector_file(parts))
    )


def read_ids(
    source: Source, *, progress: Progress = None, **options: Unpack[ReadOptions]
) -> IdArray:
    """A list of ids: one row or column in any format, or the id column of a wider table."""
    return _core.read_ids(*_arguments(source, options), _codecs, progress)


def read_labels(
    source: Source, *, progress: Progress = None, **options: Unpack[ReadOptions]
) -> list[str]:
    """A text file with one label a line, taken as it stands."""
    return _core.read_labels(*_arguments(source, options), _codecs, progress)


def read_truth(
    source: Source, *, progress: Progress = None, **options: Unpack[ReadOptions]
) -> IdArray:
    """The ids of the true neighbours: a row for each query, nearest first, padded with -1."""
    return _core.read_truth(*_arguments(source, options), _codecs, progress)


def _vector_file(parts: tuple[Any, ...]) -> VectorFile:
    vectors, ids, labels, metric, notes, keys, columns, unknown_metric, used = parts
    roles = Roles(*used)
    if ids is not None and roles.id_choice == "guessed":
        ids = ids.view(GuessedIds)
        ids.column = roles.id
    attributes = {name: _attribute(*column) for name, *column in columns} or None
    return VectorFile(vectors, ids, labels, metric, notes, keys, attributes, unknown_metric, roles)


def _attribute(kind: str, values: Array | list[Any], missing: bytes) -> Array | list[Any]:
    if isinstance(values, np.ndarray):
        values = values.astype(_ARRAY_TYPES.get(kind, values.dtype), copy=False)
    if not any(missing):
        return values
    items = as_objects(values) if isinstance(values, np.ndarray) else values
    return [None if absent else item for item, absent in zip(items, missing, strict=True)]


def _arguments(
    source: Any,
    options: ReadOptions,
    key_column: str | int | None = None,
    attributes: Columns = None,
) -> tuple[Path, Callable[[int], bytes] | None, dict[str, object]]:
    refuse_unknown(options, ReadOptions)
    if isinstance(attributes, Sequence) and not isinstance(attributes, str):
        attributes = ",".join(map(str, attributes)) or None
    keywords = dict(options, key_column=key_column, attributes=attributes)
    for name in ("key_column", "id_column", "label_column", "columns"):
        if type(keywords.get(name)) is int:
            keywords[name] = str(keywords[name])
    if not hasattr(source, "read"):
        return source, None, keywords
    file_name = getattr(source, "name", None)
    return file_name if isinstance(file_name, str) else "the stream", source.read, keywords
