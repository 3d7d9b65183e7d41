"""Parquet and Arrow through pyarrow: files for the C++ readers, and arrays as vectors."""

import os
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote

import numpy as np

from deltaemg._types import Array

try:
    import pyarrow as pa
    import pyarrow.parquet as pq
except ModuleNotFoundError:
    raise ImportError("Parquet and Arrow need pyarrow: pip install 'deltaemg[arrow]'") from None

_EXTENSIONS = (".parquet", ".parq", ".pq", ".arrow", ".arrows", ".feather", ".ipc")
_PARQUET, _ARROW_FILE, _ARROW_STREAM = b"PAR1", b"ARRO", b"\xff\xff\xff\xff"
_DECODED_ROWS = 512  # Parquet is decoded so many rows at a time, whatever its row groups are.

# A column's values, as raw numbers or as a list, and a byte for each row that says it is missing.
ColumnValues = tuple[bytes | list[Any], bytes]
NamedColumn = tuple[str, str | None, bytes | list[Any], bytes]  # With its name and type in front.


def to_vectors(values: Any) -> Array:
    """The numbers in an array, a table, or anything with the Arrow C interface."""
    if not isinstance(values, pa.Array | pa.ChunkedArray | pa.Table | pa.RecordBatch):
        values = (
            pa.array(values) if hasattr(values, "__arrow_c_array__") else pa.chunked_array(values)
        )
    if hasattr(values, "columns"):
        columns = values.columns
    elif pa.types.is_struct(values.type):
        columns = values.flatten()
    elif _is_number(values.type):
        return _matrix([values], 0)[:, 0]
    else:
        columns = [values]
    kinds = [column.type for column in columns]
    if not kinds or not (all(map(_is_number, kinds)) or (len(kinds) == 1 and _is_vector(kinds[0]))):
        found = ", ".join(map(str, kinds[:5])) or "no columns"
        raise TypeError(f"vectors must be one column of lists, or columns of numbers; got {found}")
    return _matrix(columns, 0)


class Reader:
    """One file, or the parts in a folder in the order of their names."""

    def __init__(self, path: str) -> None:
        self._folder = path if os.path.isdir(path) else None
        self._parts = _parts_in(path) if self._folder else [path]
        self._partitions = _partition_values(path, self._parts) if self._folder else {}
        self._part = self._parts[0]
        schemas = []
        for part in self._parts:
            self._part = part
            with self._naming_part(), pa.OSFile(self._part) as file:
                schemas.append(_flat(pa.Table.from_batches([], _open(file)[0])).schema)
        self._schema = (
            schemas[0]
            if len(schemas) == 1
            else pa.unify_schemas(schemas, promote_options="permissive")
        )
        for name, values in self._partitions.items():
            if name not in self._schema.names:
                self._schema = self._schema.append(pa.field(name, values.type))
        self.fields = [(f.name, _attribute_type(f.type), _is_vector(f.type)) for f in self._schema]
        self.fraction = 0.0
        self._batches: Iterator[list[Any]] | None = None
        self._pending: list[Any] = []
        self._row = 0

    @contextmanager
    def _naming_part(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, pa.ArrowException) as error:
            if isinstance(error, MemoryError) or getattr(error, "errno", None):
                raise
            part = f"{os.path.relpath(self._part, self._folder)}: " if self._folder else ""
            raise ValueError(f"{part}{error}") from None

    def read(
        self, values: list[int], columns: list[int], max_rows: int
    ) -> tuple[Array, list[NamedColumn]]:
        """The next rows of the fields at those positions; none at the end."""
        if self._batches is None:
            self._batches = self._scan([self._schema.field(at) for at in values + columns])
        with self._naming_part():
            while not self._pending or not len(self._pending[0]):
                self._pending = next(self._batches, [])
                if not self._pending:
                    return np.empty((0, 0), np.float32), []
            arrays = [array[:max_rows] for array in self._pending]
            self._pending = [array[max_rows:] for array in self._pending]
            if values:
                matrix = np.require(
                    _matrix(arrays[: len(values)], self._row), requirements=["C", "A"]
                )
            else:
                matrix = np.zeros((len(arrays[0]), 1), np.uint8)
            self._row += len(matrix)
            others = zip(columns, arrays[len(values) :], strict=True)
            return matrix, [(*self.fields[at][:2], *_column_values(array)) for at, array in others]

    def _scan(self, fields: list[Any]) -> Iterator[list[Any]]:
        for number, part in enumerate(self._parts):
            self._part, self._row = part, 0
            with pa.OSFile(self._part) as file:
                for batch, fraction in _batches(file, [field.name for field in fields]):
                    self.fraction = (number + fraction) / len(self._parts)
                    table = _flat(pa.Table.from_batches([batch]))
                    yield [self._column(table, field, number) for field in fields]

    def _column(self, table: Any, field: Any, part: int) -> Any:
        places = table.schema.get_all_field_indices(field.name)
        if len(places) > 1:
            raise ValueError(f"several columns are named {field.name!r}")
        if places:
            column = table.column(places[0])
            return column if column.type == field.type else column.cast(field.type)
        if field.name in self._partitions:
            return pa.repeat(self._partitions[field.name][part], len(table))
        return pa.nulls(len(table), field.type)


def _magic(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(4)


def _parts_in(folder: str) -> list[str]:
    def fail(error: OSError) -> None:
        raise error

    parts = []
    for root, folders, names in os.walk(folder, onerror=fail):
        if "_delta_log" in folders:
            raise ValueError("this is a Delta table, whose old parts would be read too; export it")
        # Spark and others keep their own records under such names.
        folders[:] = [name for name in folders if "=" in name or not name.startswith(("_", "."))]
        for name in names:
            path = os.path.join(root, name)
            if not name.startswith(("_", ".")) and (
                name.lower().endswith(_EXTENSIONS)
                or (os.path.isfile(path) and _magic(path) in (_PARQUET, _ARROW_FILE))
            ):
                parts.append(path)
    if not parts:
        raise ValueError("this folder holds no Parquet or Arrow files")
    # "part-2" comes before "part-10".
    return sorted(parts, key=lambda path: (re.sub(r"\d+", lambda n: n[0].zfill(20), path), path))


def _partition_values(folder: str, parts: list[str]) -> dict[str, Any]:
    """For each column that Hive's folder names hold, as in "lang=en", its value in each part."""
    texts: dict[str, list[str | None]] = {}
    for number, part in enumerate(parts):
        for step in os.path.relpath(os.path.dirname(part), folder).split(os.sep):
            name, equals, value = step.partition("=")
            if equals and value != "__HIVE_DEFAULT_PARTITION__":
                texts.setdefault(unquote(name), [None] * len(parts))[number] = unquote(value)
    columns = {}
    for name, values in texts.items():
        columns[name] = pa.array(values, pa.string())
        for pattern, kind in (
            (r"0|-?[1-9]\d{0,17}", pa.int64()),
            (r"(?i)true|false", pa.bool_()),
            (r"\d{4}-\d\d-\d\d", pa.date32()),
        ):
            if all(value is None or re.fullmatch(pattern, value) for value in values):
                columns[name] = columns[name].cast(kind)
    return columns


def _open(file: Any) -> tuple[Any, Any]:
    """The schema, and the reader that the first bytes call for."""
    magic = file.read(4)
    file.seek(0)
    if magic == _PARQUET:
        reader = pq.ParquetFile(
            file, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
        )
        return reader.schema_arrow, reader
    if magic not in (_ARROW_FILE, _ARROW_STREAM):
        raise ValueError("this is neither Parquet nor Arrow")
    reader = pa.ipc.open_file(file) if magic == _ARROW_FILE else pa.ipc.open_stream(file)
    return reader.schema, reader


def _batches(file: Any, names: list[str]) -> Iterator[tuple[Any, float]]:
    """Record batches that have those columns, each with the share of the file before it."""
    schema, reader = _open(file)
    wanted = [
        top for top in schema.names if any(f"{name}.".startswith(f"{top}.") for name in names)
    ]
    if isinstance(reader, pq.ParquetFile):
        done = 0
        for batch in reader.iter_batches(_DECODED_ROWS, columns=wanted, use_threads=False):
            yield batch, done / max(1, reader.metadata.num_rows)
            done += len(batch)
        return
    count = getattr(reader, "num_record_batches", None)
    for number, whole in enumerate(
        reader if count is None else map(reader.get_batch, range(count))
    ):
        batch = whole.select(wanted)
        batch.validate(full=True)  # Arrow trusts a file's offsets unless it is asked not to.
        yield batch, file.tell() / file.size() if count is None else number / count


def _flat(table: Any) -> Any:
    """A struct's members become columns, named as in "metadata.year"."""
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    return table


def _is_uuid(kind: Any) -> bool:
    return getattr(kind, "extension_name", None) == "arrow.uuid"


def _plain_type(kind: Any) -> Any:
    kind = getattr(kind, "storage_type", kind)
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _item_type(kind: Any) -> Any:
    """That of a list's items, or None."""
    kind = _plain_type(kind)
    return (
        _plain_type(kind.value_type)
        if pa.types.is_nested(kind) and hasattr(kind, "value_type")
        else None
    )


def _is_number(kind: Any) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _is_text(kind: Any) -> bool:
    return str(kind) in ("string", "large_string", "string_view", "null")


def _is_vector(kind: Any) -> bool:
    item = _item_type(kind)
    return item is not None and _is_number(item)


def _attribute_type(kind: Any) -> str | None:
    plain = _plain_type(kind)
    if _is_uuid(kind) or _is_text(plain):
        return "string"
    if _is_number(plain):
        return "integer" if pa.types.is_integer(plain) else "real"
    if pa.types.is_boolean(plain):
        return "boolean"
    if pa.types.is_timestamp(plain) or pa.types.is_date(plain):
        return "timestamp"
    return "strings" if _is_text(_item_type(kind)) else None


def _plain(array: Any) -> Any:
    """One chunk, without an extension type or a dictionary."""
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    array = getattr(array, "storage", array)
    if not pa.types.is_dictionary(array.type):
        return array
    values = array.dictionary  # Polars' are string views, which pyarrow cannot pick from.
    return (values.cast(pa.large_string()) if _is_text(values.type) else values).take(array.indices)


def _missing(array: Any) -> Array:
    return np.asarray(array.is_null().to_numpy(zero_copy_only=False))


def _numbers(array: Any, first_row: int, dim: int) -> Array:
    if array.null_count:
        raise ValueError(f"row {first_row + _missing(array).argmax() // dim}: a value is missing")
    return np.asarray(
        (array.cast(pa.float64()) if pa.types.is_decimal(array.type) else array).to_numpy()
    )


def _matrix(columns: Sequence[Any], first_row: int) -> Array:
    lists = _plain(columns[0])
    if not _is_vector(lists.type):
        return np.stack([_numbers(_plain(column), first_row, 1) for column in columns], axis=1)
    if lists.null_count:
        raise ValueError(f"row {first_row + _missing(lists).argmax()}: the vector is missing")
    lengths = lists.value_lengths().to_numpy()
    dim = int(lengths[0]) if len(lengths) else getattr(lists.type, "list_size", 0)
    for row in np.flatnonzero(lengths != dim)[:1]:
        raise ValueError(
            f"row {first_row + row} has {lengths[row]} values, but row {first_row} has {dim}"
        )
    return _numbers(_plain(lists.flatten()), first_row, dim).reshape(len(lists), dim)


def _column_values(column: Any) -> ColumnValues:
    kind, array = _attribute_type(column.type), _plain(column)
    missing = _missing(array).tobytes() if array.null_count else b""
    if _is_uuid(column.type):
        return [str(uuid.UUID(bytes=raw)) if raw else "" for raw in array.to_pylist()], missing
    if kind == "string":
        return [text or "" for text in array.to_pylist()], missing
    if kind == "strings":
        return [
            [text for text in texts or () if text is not None] for texts in array.to_pylist()
        ], missing
    if kind == "timestamp":
        array = array.cast(pa.timestamp("us", getattr(array.type, "tz", None)), safe=False)
    numbers = array.cast(pa.float64() if kind == "real" else pa.int64())
    return (numbers.fill_null(0) if missing else numbers).to_numpy().tobytes(), missing
