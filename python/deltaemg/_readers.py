"""Users' vector files."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, BinaryIO, Unpack

from deltaemg import _codecs, _core
from deltaemg._arguments import refuse_unknown
from deltaemg._types import Array, IdArray, Path, Progress, ReadOptions

Source = Path | BinaryIO


@dataclass(frozen=True, eq=False)
class VectorFile:
    """What a vector file holds. `notes` say what the reader left out, such as a title."""

    vectors: Array
    ids: IdArray | None
    labels: list[str] | None
    metric: str | None
    notes: list[str]


def read_vectors(
    source: Source, *, progress: Progress = None, **options: Unpack[ReadOptions]
) -> Array:
    """The vectors in a file of any supported format, as a 2-D array of the file's own type.

    `source` is a path or an open binary file. Its name and first bytes tell the format. Where a
    table's layout is in doubt, the FormatError names the option that settles it. To see what was
    left out, such as a title or a column of text, use `read_vector_file`.
    """
    return read_vector_file(source, progress=progress, **options).vectors


def read_vector_file(
    source: Source, *, progress: Progress = None, **options: Unpack[ReadOptions]
) -> VectorFile:
    """As `read_vectors`, with the ids, labels and metric that the file holds."""
    return VectorFile(*_core.read_vectors(*_arguments(source, options), _codecs, progress))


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


def _arguments(
    source: Any, options: ReadOptions
) -> tuple[Path, Callable[[int], bytes] | None, dict[str, object]]:
    refuse_unknown(options, ReadOptions)
    keywords = dict(options)
    for name in ("id_column", "label_column", "columns"):
        if type(keywords.get(name)) is int:
            keywords[name] = str(keywords[name])
    if not hasattr(source, "read"):
        return source, None, keywords
    file_name = getattr(source, "name", None)
    return file_name if isinstance(file_name, str) else "the stream", source.read, keywords
