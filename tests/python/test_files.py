import copy
import os
import pickle
from functools import partial

import pytest
from oracle import assert_same, gaussian

from deltaemg import FormatError, Index


@pytest.fixture
def saved(index, tmp_path):
    path = tmp_path / "an índex.demg"
    index.save(path)
    return path


@pytest.mark.parametrize("mmap", [False, True])
@pytest.mark.parametrize("form", [lambda path: path, str, os.fsencode])
def test_load_what_was_saved(index, queries, saved, mmap, form):
    loaded = Index.load(form(saved), mmap=mmap)
    assert loaded.info()["mapped"] == mmap
    assert_same(loaded.search(queries), index.search(queries))


def test_changing_a_mapped_index_leaves_its_file(saved):
    before = saved.read_bytes()
    mapped = Index.load(saved, mmap=True)
    mapped.remove(range(10))
    assert len(mapped) == 1990 and saved.read_bytes() == before


@pytest.mark.parametrize(
    "duplicate",
    [
        copy.copy,
        copy.deepcopy,
        lambda index: pickle.loads(pickle.dumps(index)),
        lambda index: Index.deserialize(bytearray(index.serialize())),
    ],
)
def test_a_copy_is_equal_and_independent(index, queries, duplicate):
    twin = duplicate(index)
    assert_same(twin.search(queries), index.search(queries))
    twin.remove(0)
    assert 0 in index and 0 not in twin


def test_damage_is_a_format_error(saved):
    Index.verify(saved)
    data = bytearray(saved.read_bytes())
    data[len(data) // 2] ^= 1
    saved.write_bytes(data)
    assert issubclass(FormatError, OSError)
    for read in Index.load, Index.verify, lambda path: Index.deserialize(path.read_bytes()):
        with pytest.raises(FormatError) as caught:
            read(saved)
        assert type(pickle.loads(pickle.dumps(caught.value))) is FormatError


def test_system_errors_keep_their_class(index, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        Index.load(tmp_path / os.fsdecode(b"absent\xff"))
    with pytest.raises(FileNotFoundError):
        index.save(tmp_path / "no folder" / "index")
    with pytest.raises(ValueError, match="null"):
        index.save(f"{tmp_path}/cut\0short")
    assert not list(tmp_path.iterdir())


def test_update(saved):
    Index.update(saved, lambda index: index.remove(range(10)))
    assert len(Index.load(saved)) == 1990


def test_an_index_kept_from_update_stays_usable(saved):
    kept = []
    Index.update(saved, lambda index: (index.add(gaussian(1, seed=5)), kept.append(index)))
    assert len(kept[0]) == len(Index.load(saved)) == 2001


def test_an_update_inside_another_is_refused(saved):
    with pytest.raises(ValueError, match="inside another"):
        Index.update(saved, lambda _: Index.update(saved, lambda index: index.remove(0)))
    assert 0 in Index.load(saved)


def test_the_calls_on_files_take_threads(index, saved):
    for call in (index.save, Index.load, Index.verify, partial(Index.update, change=len)):
        call(saved, threads=1)
        with pytest.raises(ValueError, match="threads"):
            call(saved, threads=0)


def test_a_failed_update_leaves_the_file(saved):
    with pytest.raises(ZeroDivisionError):
        Index.update(saved, lambda index: index.remove(0) / 0)
    assert 0 in Index.load(saved)


def test_a_save_never_undoes_another_writers_change(index, tmp_path):
    path = tmp_path / "a.demg"
    index.copy().save(path)
    first, second = Index.load(path), Index.load(path)
    first.remove(0)
    first.save(path)
    second.remove(1)
    with pytest.raises(FileExistsError, match="overwrite"):
        second.save(path)
    assert 0 not in Index.load(path)
    second.save(path, overwrite=True)
    assert 0 in Index.load(path)
