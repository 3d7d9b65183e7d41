"""Parquet and Arrow files, through pyarrow, for the C++ readers."""

import decimal
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from deltaemg._convert import arrow  # It says what to install, so it comes first.
from deltaemg._convert.columns import Column, TooLargeError, as_column, as_list
from deltaemg._convert.values import EXACT_IN_A_FLOAT
from deltaemg._files.codecs import reporting_damage
from deltaemg._files.parts import ARROW_FILE, ARROW_STREAM, PARQUET, partition_values, parts_in
from deltaemg._types import Array

# isort: split
import pyarrow as pa
import pyarrow.parquet as pq

_DECODED_ROWS = 512  # Parquet is decoded so many rows at a time, whatever its row groups are.
# Where the parts differ in a column's type, the first of these that any has is the column's.
_RANKS = (None, "timestamp", "strings", "real", "integer", "boolean", "string")
_WRITTEN_AS_TEXT = _RANKS[3:]


class Field(NamedTuple):
    """What C++'s struct of that name holds."""

    name: str
    type: str | None
    vectors: bool
    is_index: bool


class ColumnarFile:
    """One file, or the parts in a folder."""

    @reporting_damage()
    def __init__(self, path: str) -> None:
        self._folder = path if os.path.isdir(path) else None
        self._parts = parts_in(path) if self._folder else [path]
        self._partitions = partition_values(path, self._parts) if self._folder else {}
        self._types: dict[str, list[Any]] = {}  # Of each column, those that it has in any part.
        names: list[str] = []
        index: set[str] = set()
        for part in self._parts:
            self._part = part
            with self._naming_part(), pa.OSFile(self._part) as file:
                schema, reader = _open(file)
                index.update(arrow.pandas_index(schema))
                own = [*arrow.flat(pa.Table.from_batches([], schema)).schema]
                own += [pa.field(name, pa.int64()) for name in _ranges(part, schema, reader)]
            names += [field.name for field in own if field.name not in self._types]
            for field in own:
                if field.type not in self._types.setdefault(field.name, []):
                    self._types[field.name].append(field.type)
        for name, values in self._partitions.items():
            if name not in self._types:
                names.append(name)
                self._types[name] = [values.type]
        self.fields = [_field(name, self._types[name], name in index) for name in names]
        self.fraction = 0.0  # Of the rows, that has been read.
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

    @reporting_damage()
    def read(
        self, values: list[int], columns: list[int], max_rows: int
    ) -> tuple[Array, list[Column]]:
        """The next rows of the fields at those positions; none at the end."""
        if self._batches is None:
            names = [self.fields[at].name for at in values + columns]
            self._batches = self._scan(names, list(map(self._common_type, names[: len(values)])))
        with self._naming_part():
            while not self._pending or not len(self._pending[0]):
                self._pending = next(self._batches, [])
                if not self._pending:
                    return np.empty((0, 0), np.float32), []
            arrays = [array[:max_rows] for array in self._pending]
            self._pending = [array[max_rows:] for array in self._pending]
            if values:
                matrix = arrow.to_matrix(arrays[: len(values)], self._row)
                matrix = np.require(matrix, requirements=["C", "A"])
            else:
                matrix = np.zeros((len(arrays[0]), 1), np.uint8)
            self._row += len(matrix)
            others = zip(columns, arrays[len(values) :], strict=True)
            return matrix, [_as_field(self.fields[at], array) for at, array in others]

    def _common_type(self, name: str) -> Any:
        """Coordinates must have one type in all parts."""
        schemas = [pa.schema([(name, dtype)]) for dtype in self._types[name]]
        return pa.unify_schemas(schemas, promote_options="permissive").field(0).type

    def _scan(self, names: list[str], value_types: list[Any]) -> Iterator[list[Any]]:
        for number, part in enumerate(self._parts):
            self._part, self._row = part, 0
            with pa.OSFile(self._part) as file:
                schema, reader = _open(file)
                ranges, done = _ranges(part, schema, reader), 0
                for batch, fraction in _batches(file, schema, reader, names):
                    self.fraction = (number + fraction) / len(self._parts)
                    rows = slice(done, done := done + len(batch))
                    table = arrow.flat(batch)
                    arrays = [self._column(table, n, number, ranges.get(n), rows) for n in names]
                    for at, dtype in enumerate(value_types):
                        if arrays[at].type != dtype:
                            arrays[at] = arrays[at].cast(dtype)
                    yield arrays

    def _column(self, table: Any, name: str, part: int, index: range | None, rows: slice) -> Any:
        places = table.schema.get_all_field_indices(name)
        if len(places) > 1:
            raise ValueError(f"several columns are named {name!r}")
        if places:
            return table.column(places[0])
        if index is not None:
            return pa.array(index[rows], pa.int64())
        if name in self._partitions:
            return pa.repeat(self._partitions[name][part], rows.stop - rows.start)
        return pa.nulls(rows.stop - rows.start)


def _field(name: str, types: list[Any], is_index: bool) -> Field:
    names = {arrow.attribute_type(dtype) for dtype in types if not pa.types.is_null(dtype)}
    type_name = min(names, key=_RANKS.index, default="string")
    return Field(name, type_name, any(map(arrow.is_vector, types)), is_index)


def _as_field(field: Field, array: Any) -> Column:
    """In the field's type; or where that cannot hold them, as text, which suits a key."""
    assert field.type is not None
    if array.null_count == len(array):
        is_number = field.type not in ("string", "strings")
        nothing = bytes(8 * len(array)) if is_number else [""] * len(array)
        return Column(field.name, field.type, nothing, b"\x01" * len(array))
    own = arrow.attribute_type(array.type)
    if own != field.type and not (own in _WRITTEN_AS_TEXT and field.type in _WRITTEN_AS_TEXT):
        raise ValueError(f"{field.name!r} holds {array.type} here, and another type elsewhere")
    try:
        column = as_column(field.name, array)
    except TooLargeError:
        return _as_texts(field.name, array)
    if column.type == field.type:
        return column
    if (column.type, field.type) == ("integer", "real"):
        integers = np.frombuffer(column.values, np.int64)
        if np.all((integers >= -EXACT_IN_A_FLOAT) & (integers <= EXACT_IN_A_FLOAT)):
            return column._replace(type="real", values=integers.astype(np.float64).tobytes())
    return _as_texts(field.name, array)


def _as_texts(name: str, array: Any) -> Column:
    values = array.to_pylist() if pa.types.is_decimal(array.type) else as_list(array)
    return Column(name, "string", [None if value is None else _text(value) for value in values])


def _text(value: Any) -> str:
    if isinstance(value, decimal.Decimal):
        digits = f"{value:f}"
        return digits.rstrip("0").removesuffix(".") if "." in digits else digits
    return str(value).lower() if isinstance(value, bool) else str(value)


def _open(file: Any) -> tuple[Any, Any]:
    """The schema, and the reader that the first bytes call for."""
    magic = file.read(4)
    file.seek(0)
    if magic == PARQUET:
        reader = pq.ParquetFile(
            file,
            buffer_size=2**20,
            pre_buffer=False,
            page_checksum_verification=True,
            coerce_int96_timestamp_unit="us",  # Nanoseconds would wrap round after the year 2262.
        )
        return reader.schema_arrow, reader
    if magic not in (ARROW_FILE, ARROW_STREAM):
        raise ValueError("this is neither Parquet nor Arrow")
    reader = pa.ipc.open_file(file) if magic == ARROW_FILE else pa.ipc.open_stream(file)
    return reader.schema, reader


def _ranges(path: str, schema: Any, reader: Any) -> dict[str, range]:
    """A named index that pandas kept in the metadata, unless rows were dropped since."""
    ranges = {name: ids for name, ids in arrow.pandas_index(schema).items() if ids is not None}
    if not ranges:
        return {}
    if isinstance(reader, pq.ParquetFile):
        rows = reader.metadata.num_rows
    else:
        with pa.memory_map(path) as file:
            rows = sum(map(len, _record_batches(_open(file)[1])))
    return {name: ids for name, ids in ranges.items() if len(ids) == rows}


def _nests_dictionary(dtype: Any) -> bool:
    inner = [dtype.field(at).type for at in range(dtype.num_fields)]
    return any(pa.types.is_dictionary(own) or _nests_dictionary(own) for own in inner)


def _record_batches(reader: Any) -> Iterator[Any]:
    count = getattr(reader, "num_record_batches", None)
    return iter(reader) if count is None else map(reader.get_batch, range(count))


def _batches(file: Any, schema: Any, reader: Any, names: list[str]) -> Iterator[tuple[Any, float]]:
    """Record batches that have those columns, each with the share of the file before it."""
    wanted = [
        top for top in schema.names if any(f"{name}.".startswith(f"{top}.") for name in names)
    ]
    if isinstance(reader, pq.ParquetFile):
        done = 0
        groups = list(range(reader.num_row_groups))
        # Older pyarrow cannot join two row groups' dictionaries inside a list or a struct.
        apart = any(field.name in wanted and _nests_dictionary(field.type) for field in schema)
        for some in [[group] for group in groups] if apart else [groups]:
            for batch in reader.iter_batches(_DECODED_ROWS, some, wanted, use_threads=False):
                yield batch, done / max(1, reader.metadata.num_rows)
                done += len(batch)
        return
    count = getattr(reader, "num_record_batches", None)
    for number, whole in enumerate(_record_batches(reader)):
        batch = whole.select(wanted)
        batch.validate(full=True)  # Arrow trusts a file's offsets unless it is asked not to.
        yield batch, file.tell() / file.size() if count is None else number / count
