"""Turns the input of `ShardedIndex.build` into each shard's rows, on its worker."""

import dataclasses
import os
import sys
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.sizeof import sizeof
from distributed import Client, Future, futures_of

from deltaemg import Index, VectorFile, read_vector_file
from deltaemg._convert.arrays import as_row_ids, as_rows
from deltaemg._convert.columns import as_arrays, named_columns
from deltaemg._convert.rows import Rows, as_keys
from deltaemg._convert.values import as_objects
from deltaemg._types import Array, Progress, Reading
from deltaemg.dask import _cluster
from deltaemg.dask._cluster import Call
from deltaemg.dask._excerpts import points
from deltaemg.dask._progress import Meter

_ROWS_IN_A_BLOCK = 1 << 20

# For some coordinates' names, the first file that had them, and their order there.
Orders = dict[frozenset[str], tuple[str, list[str]]]


def deal(
    client: Client, given: Rows, shards: int, reading: Reading, meter: Meter
) -> tuple[list[Future], str | None]:
    """The rows of each shard, dealt in turn, and the metric that the files name."""
    metric = None
    if paths := _as_paths(given.vectors):
        read, metric = _read_files(client, paths, reading, meter, {})
        rest = zip(given[1:], read[1:], strict=True)
        given = Rows(read.vectors, *(theirs if ours is None else ours for ours, theirs in rest))
    elif reading:
        raise ValueError("reading applies to files only")
    vectors = _as_dask_array(client, given.vectors, as_rows)
    if vectors.ndim != 2:
        raise ValueError(f"vectors must be 2-D, with a vector in each row, not {vectors.shape}")

    def one_each(name: str, values: Any, convert: Callable[[Any], Any], check: Any = None) -> Any:
        array = _as_dask_array(client, values, convert, _ROWS_IN_A_BLOCK)
        if array.shape != (len(vectors),):
            raise ValueError(f"got {array.size} {name} for {len(vectors)} vectors")
        if check is not None:  # Of what no shard can see alone.
            _cluster.ask(client, [Call(check, tuple(_blocks(client, [array])[0]))])
        return array

    if given.ids is None:
        ids = _row_numbers(len(vectors))
    else:
        ids = one_each("ids", given.ids, as_row_ids, _refuse_repeats)
    columns: dict[str | None, Any] = {}  # The keys have no name.
    if given.keys is not None:
        columns[None] = one_each("keys", given.keys, _key_array, _refuse_wrong_keys)
    for name, values in [] if given.attributes is None else named_columns(given.attributes):
        columns[name] = one_each(
            f"values of {name!r}", values, partial(_value_array, name, len(vectors))
        )
    arrays = [vectors, ids, *columns.values()]
    blocks = _blocks(client, [array[shard::shards] for shard in range(shards) for array in arrays])
    calls = [
        Call(_join, (list(columns), *blocks[first : first + len(arrays)]))
        for first in range(0, len(blocks), len(arrays))
    ]
    return _cluster.make(client, calls), metric


def _row_numbers(count: int) -> Any:
    """Not `da.arange`, whose tasks all indexes of one size would share.

    Dask counts the workers that die near a task, and after a few it fails the task for everyone.
    """
    name = f"ids-{uuid.uuid4()}"
    starts = range(0, max(count, 1), _ROWS_IN_A_BLOCK)
    spans = [(start, min(start + _ROWS_IN_A_BLOCK, count)) for start in starts]
    tasks = {(name, n): (partial(np.arange, dtype=np.int64), *span) for n, span in enumerate(spans)}
    return da.Array(tasks, name, (tuple(end - start for start, end in spans),), np.int64)


def _key_array(keys: Any) -> Array:
    return np.array(as_keys(keys, in_order=True), object)


def _value_array(name: str, count: int, values: Any) -> Array:
    return as_arrays({name: values}, (count,))[name]


def _refuse_repeats(*parts: Array) -> None:
    ids = np.sort(np.concatenate([as_row_ids(part) for part in parts]))
    for repeat in ids[1:][ids[1:] == ids[:-1]]:
        raise ValueError(f"ids must be distinct, but {repeat} occurs more than once")


def _refuse_wrong_keys(*parts: Any) -> None:
    keys = [key for part in parts for key in as_keys(part)]
    Index.build(points(len(keys)), keys=keys, threads=1, progress=False)


def _blocks(client: Client, arrays: list[Any]) -> list[list[Future]]:
    """Start to compute each array, as blocks of whole rows."""
    arrays = [array.rechunk({1: -1}) if array.ndim == 2 else array for array in arrays]
    arrays = client.persist(arrays, optimize_graph=False)
    futures = {future.key: future for future in futures_of(arrays)}
    return [[futures[key] for key in dask.core.flatten(a.__dask_keys__())] for a in arrays]


def _join(
    names: list[str | None], vectors: list[Array], ids: list[Array], *blocks: list[Array]
) -> Rows:
    # Masked entries must be refused before joining drops the mask.
    row_ids = np.concatenate([as_row_ids(block) for block in ids])
    rows = np.concatenate([as_rows(block) for block in vectors])
    columns: dict[Any, Array] = {
        name: (np.ma if any(map(np.ma.isMaskedArray, parts)) else np).concatenate(parts)
        for name, parts in zip(names, blocks, strict=True)
    }
    return Rows(rows, row_ids, None, columns.pop(None, None), columns)


def _as_paths(source: Any) -> list[str]:
    """The paths that `source` names; none where it is an array."""
    items = source if isinstance(source, list | tuple) else [source]
    if all(isinstance(item, str | os.PathLike) for item in items):
        return [os.path.abspath(item) for item in items]
    return []


def _read(path: str, options: Reading, progress: Progress) -> VectorFile:
    file = read_vector_file(path, progress=progress, **options)
    metric = file.metric or file.unknown_metric  # The build refuses that, unless it is given one.
    return dataclasses.replace(file, labels=None, metric=metric, notes=[])  # Shards keep no labels.


def _size_of_file(file: VectorFile) -> int:
    arrays = sum(array.nbytes for array in (file.vectors, file.ids) if array is not None)
    columns = [file.labels or (), file.keys or (), *(file.attributes or {}).values()]
    return arrays + sum(
        c.nbytes if isinstance(c, np.ndarray) and c.dtype != object else sum(map(sys.getsizeof, c))
        for c in columns
    )


sizeof.register(VectorFile, _size_of_file)


def _describe(
    file: VectorFile,
) -> tuple[tuple[int, ...], np.dtype[Any], tuple[Any, ...], list[str]]:
    """The vectors' shape and type, what all files must have in common, and the coordinates."""
    names = [*([] if file.keys is None else [None]), *(file.attributes or ())]
    common = file.vectors.shape[1], file.ids is not None, file.metric, names
    coordinates = [name.lower() for name in file._roles.coordinates]
    return file.vectors.shape, file.vectors.dtype, common, coordinates


def _column_of(file: VectorFile, name: str | None) -> Array:
    """As objects, since a column may have missing values in only some of the files."""
    values = file.keys if name is None else (file.attributes or {})[name]
    items = as_objects(values) if isinstance(values, np.ndarray) else values or []
    return np.fromiter(items, object, len(items))


def _read_files(
    client: Client, paths: Sequence[str], options: Reading, meter: Meter, orders: Orders
) -> tuple[Rows, str | None]:
    """The rows as Dask arrays over what the workers read, and the files' metric.

    Files are read at once, so none can follow another's order of columns. `orders` gathers those.
    """
    files = _cluster.make(client, [Call(_read, (path, options)) for path in paths], meter)
    facts = _cluster.ask(client, [Call(_describe, (file,), file) for file in files])
    for path, (_, _, common, order) in zip(paths, facts, strict=True):
        if common != facts[0][2]:
            raise ValueError(
                f"{path} and {paths[0]} differ in dimension, metric or having ids or attributes"
            )
        first, its_order = orders.setdefault(frozenset(order), (path, order))
        if order != its_order:
            raise ValueError(
                f"{path} and {first} have their coordinates in different orders: "
                "name them, as in reading={'columns': 'x,y'}"
            )

    def joined(get: Any, name: str | None, dtype: Any = None) -> Any:
        """With a `dtype`, one value a row. Without, the vectors."""
        return da.concatenate(
            [
                da.from_delayed(
                    dask.delayed(get)(file, name), shape[:1] if dtype else shape, dtype or own
                )
                for file, (shape, own, *_) in zip(files, facts, strict=True)
            ]
        )

    _, has_ids, metric, names = facts[0][2]
    ids = joined(getattr, "ids", np.int64) if has_ids else None
    columns = {name: joined(_column_of, name, object) for name in names}
    keys = columns.pop(None, None)
    return Rows(joined(getattr, "vectors"), ids, None, keys, columns), metric


def _as_dask_array(
    client: Client, array: Any, convert: Callable[[Any], Any], chunks: Any = "auto"
) -> Any:
    """One with a known shape. `compute_chunk_sizes` would wait for ever without workers."""
    if hasattr(array, "to_dask_array"):
        array = array.to_dask_array()
    if not isinstance(array, da.Array):
        return da.from_array(convert(array), chunks, name=f"rows-{uuid.uuid4()}")
    if not np.isnan(array.size):
        return array
    blocks = array.to_delayed(optimize_graph=False).flat  # As in `_blocks`, which shares the keys.
    tasks = client.compute([dask.delayed(np.shape)(b) for b in blocks], optimize_graph=False)
    (shapes,) = _cluster.ask(client, [Call(np.array, (tasks,))])
    grid = shapes.reshape(*array.numblocks, array.ndim)
    sizes = [
        tuple(np.moveaxis(grid[..., axis], axis, 0).reshape(count, -1)[:, 0].tolist())
        for axis, count in enumerate(array.numblocks)
    ]
    return da.Array(array.dask, array.name, tuple(sizes), meta=array)
