"""Turns the input of `ShardedIndex.build` into each shard's rows, on its worker."""

import dataclasses
import os
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from distributed import Client, Future, futures_of

from deltaemg import VectorFile, _cluster, _shards, read_vector_file
from deltaemg._arguments import as_row_ids, as_rows
from deltaemg._cluster import Call
from deltaemg._columns import as_arrays, as_keys, named_columns
from deltaemg._progress import Phase
from deltaemg._types import Array, Attributes, Progress, Reading
from deltaemg._values import as_objects

_ROWS_IN_A_BLOCK = 1 << 20


class Input(NamedTuple):
    """The rows of a build. All but the vectors may be None."""

    vectors: Any
    ids: Any
    keys: Any
    attributes: Attributes | None


class Dealt(NamedTuple):
    """The rows of each shard, and the metric that the input names."""

    parts: list[Future]
    metric: str | None


def deal(client: Client, given: Input, shards: int, reading: Reading, phase: Phase) -> Dealt:
    """Deal the rows to the shards in turn. `phase` is for reading files."""
    metric = None
    if paths := _as_paths(given.vectors):
        read, metric = _read_files(client, paths, reading, phase)
        rest = zip(given[1:], read[1:], strict=True)
        given = Input(read.vectors, *(theirs if ours is None else ours for ours, theirs in rest))
    elif reading:
        raise ValueError("reading applies to files only")
    rows, row_ids = _as_dask_arrays(client, given.vectors, given.ids)
    if given.ids is not None:
        _cluster.ask(client, [Call(_shards.refuse_repeats, tuple(_blocks(client, [row_ids])[0]))])
    columns: dict[str | None, Any] = {}  # The keys have no name.
    if given.keys is not None:
        columns[None] = _as_dask_column(client, None, given.keys, rows)
        keys = _blocks(client, [columns[None]])[0]
        _cluster.ask(client, [Call(_shards.refuse_wrong_keys, tuple(keys))])
    for name, values in [] if given.attributes is None else named_columns(given.attributes):
        columns[name] = _as_dask_column(client, name, values, rows)
    arrays = [rows, row_ids, *columns.values()]
    blocks = _blocks(client, [array[shard::shards] for shard in range(shards) for array in arrays])
    calls = [
        Call(_join, (list(columns), *blocks[first : first + len(arrays)]))
        for first in range(0, len(blocks), len(arrays))
    ]
    return Dealt(_cluster.make(client, calls), metric)


def require_one_each(values: Any, vectors: Any, name: str = "ids") -> None:
    """Raise ValueError unless each vector has one of the values."""
    if values.shape != (len(vectors),):
        raise ValueError(f"got {values.size} {name} for {len(vectors)} vectors")


def _blocks(client: Client, arrays: list[Any]) -> list[list[Future]]:
    """Start to compute each array, as blocks of whole rows."""
    arrays = [array.rechunk({1: -1}) if array.ndim == 2 else array for array in arrays]
    arrays = client.persist(arrays, optimize_graph=False)
    futures = {future.key: future for future in futures_of(arrays)}
    return [[futures[key] for key in dask.core.flatten(a.__dask_keys__())] for a in arrays]


def _join(
    names: list[str | None], vectors: list[Array], ids: list[Array], *blocks: list[Array]
) -> _shards.Rows:
    # Masked entries must be refused before joining drops the mask.
    row_ids = np.concatenate([as_row_ids(block) for block in ids])
    rows = np.concatenate([as_rows(block) for block in vectors])
    columns: dict[Any, Array] = {
        name: (np.ma if any(map(np.ma.isMaskedArray, parts)) else np).concatenate(parts)
        for name, parts in zip(names, blocks, strict=True)
    }
    return _shards.Rows(rows, row_ids, columns.pop(None, None), columns)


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


def _describe(file: VectorFile) -> tuple[tuple[int, ...], np.dtype[Any], tuple[Any, ...]]:
    """The vectors' shape and type, and what all files must have in common."""
    names = [*([] if file.keys is None else [None]), *(file.attributes or ())]
    common = file.vectors.shape[1], file.ids is not None, file.metric, names
    return file.vectors.shape, file.vectors.dtype, common


def _column_of(file: VectorFile, name: str | None) -> Array:
    """As objects, since a column may have missing values in only some of the files."""
    values = file.keys if name is None else (file.attributes or {})[name]
    items = as_objects(values) if isinstance(values, np.ndarray) else values or []
    return np.fromiter(items, object, len(items))


def _read_files(
    client: Client, paths: Sequence[str], options: Reading, phase: Phase
) -> tuple[Input, str | None]:
    """The rows as Dask arrays over what the workers read, and the files' metric."""
    files = _cluster.make(client, [Call(_read, (path, options)) for path in paths], phase)
    facts = _cluster.ask(client, [Call(_describe, (file,), file) for file in files])
    for path, (_, _, common) in zip(paths, facts, strict=True):
        if common != facts[0][2]:
            raise ValueError(
                f"{path} and {paths[0]} differ in dimension, metric or having ids or attributes"
            )

    def joined(get: Any, name: str | None, dtype: Any = None) -> Any:
        """With a `dtype`, one value a row. Without, the vectors."""
        return da.concatenate(
            [
                da.from_delayed(
                    dask.delayed(get)(file, name), shape[:1] if dtype else shape, dtype or own
                )
                for file, (shape, own, _) in zip(files, facts, strict=True)
            ]
        )

    _, has_ids, metric, names = facts[0][2]
    ids = joined(getattr, "ids", np.int64) if has_ids else None
    columns = {name: joined(_column_of, name, object) for name in names}
    keys = columns.pop(None, None)
    return Input(joined(getattr, "vectors"), ids, keys, columns), metric


def _as_dask_column(client: Client, name: str | None, values: Any, rows: Any) -> Any:
    """The keys, or the attribute of that name."""
    if hasattr(values, "to_dask_array"):
        values = values.to_dask_array()
    if not isinstance(values, da.Array):
        if name is None:
            array = np.array(as_keys(values, in_order=True), object)
        else:
            array = as_arrays({name: values}, (len(rows),))[name]
        values = da.from_array(array, _ROWS_IN_A_BLOCK, name=f"column-{uuid.uuid4()}")
    values = _with_known_shape(client, values)
    require_one_each(values, rows, "keys" if name is None else f"values of {name!r}")
    return values


def _as_dask_arrays(client: Client, vectors: Any, ids: Any) -> tuple[Any, Any]:
    if not isinstance(vectors, da.Array):
        vectors = da.from_array(as_rows(vectors), name=f"vectors-{uuid.uuid4()}")
    if vectors.ndim != 2:
        raise ValueError(f"vectors must be 2-D, with a vector in each row, not {vectors.shape}")
    if ids is not None and not isinstance(ids, da.Array):
        ids = da.from_array(as_row_ids(ids), name=f"ids-{uuid.uuid4()}")
    vectors, ids = (a if a is None else _with_known_shape(client, a) for a in (vectors, ids))
    if ids is None:
        ids = da.arange(len(vectors), dtype=np.int64)
    require_one_each(ids, vectors)
    return vectors, ids


def _with_known_shape(client: Client, array: Any) -> Any:
    """As `compute_chunk_sizes`, which would wait for ever on a cluster without workers."""
    if not np.isnan(array.size):
        return array
    blocks = array.to_delayed(optimize_graph=False).flat  # As in `_blocks`, which shares the keys.
    tasks = client.compute([dask.delayed(np.shape)(b) for b in blocks], optimize_graph=False)
    (shapes,) = _cluster.ask(client, [Call(np.array, (tasks,))])
    grid = shapes.reshape(*array.numblocks, array.ndim)
    chunks = [
        tuple(np.moveaxis(grid[..., axis], axis, 0).reshape(count, -1)[:, 0].tolist())
        for axis, count in enumerate(array.numblocks)
    ]
    return da.Array(array.dask, array.name, tuple(chunks), meta=array)
