"""Files as other programs write them, and the two formats that rest on other libraries."""

import gzip
import json
from pathlib import Path

import h5py
import numpy as np
import pytest


@pytest.fixture
def expected(program):
    return program("search", "base.demg", "queries.npy").out


def save_fvecs(path, vectors):
    np.c_[np.full(len(vectors), vectors.shape[1], np.int32), vectors.view(np.int32)].tofile(path)


def save_numbered(path, vectors):
    np.savetxt(path, np.c_[np.arange(len(vectors)), vectors], delimiter=",")


WRITERS = {
    "q.fvecs": save_fvecs,
    "fortran.npy": lambda path, vectors: np.save(path, np.asfortranarray(vectors, ">f8")),
    "q.txt": lambda path, vectors: np.savetxt(path, vectors, header="my queries"),
    "q.tsv.gz": lambda path, vectors: np.savetxt(path, vectors, delimiter="\t"),
    "numbered.csv": save_numbered,
    "q.json": lambda path, vectors: Path(path).write_text(json.dumps(vectors.tolist(), indent=1)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_form_gives_the_same_answers(program, queries, expected, name):
    WRITERS[name](name, queries)
    assert program("search", "base.demg", name).out == expected
    flags = ["--format", "fvecs"] if name == "q.fvecs" else []
    piped = program("search", "base.demg", "-", *flags, input=Path(name).read_bytes())
    assert piped.out == expected


def test_gzip(program, built, expected):
    plain = built["queries.npy"]
    members = gzip.compress(plain[:100]) + gzip.compress(plain[100:])
    Path("Q.NPY.GZ").write_bytes(members + bytes(9))
    assert program("search", "base.demg", "Q.NPY.GZ").out == expected
    for bad, cause in [(members[:-5], "cut short"), (members[:-8] + bytes(8), "damaged")]:
        Path("q.npy.gz").write_bytes(bad)
        message = program("search", "base.demg", "q.npy.gz", status=1).err
        assert "q.npy.gz" in message
        assert cause in message


def test_a_small_gzip_of_a_huge_line_is_refused(program):
    Path("bomb.csv.gz").write_bytes(gzip.compress(b"1" * 2**24) * 256)
    assert "16 MiB" in program("build", "bomb.csv.gz", "-o", "x", status=1, memory=400).err


def test_each_command_takes_its_part_of_hdf5(program, base, queries):
    similarity = queries @ (base / np.linalg.norm(base, axis=1, keepdims=True)).T
    with h5py.File("set.hdf5", "w") as file:
        file.attrs["distance"] = "angular"
        file.create_dataset("train", data=base, compression="gzip")
        file["test"] = queries.astype(">f8")
        file["neighbors"] = (-similarity).argsort()[:, :20].astype(np.int32)
        file["words"] = [[b"a"]]
        file.create_dataset("declared", (9, 4), "f4")
    program("build", "set.hdf5", "-o", "set.demg")
    assert json.loads(program("info", "set.demg", "--json").out)["metric"] == "cosine"
    done = program("eval", "set.demg", "set.hdf5", "--truth", "set.hdf5", "--exact", "--json")
    assert (json.loads(done.out)["results"][0]["recall"], done.err) == (1, "")

    whole = Path("set.hdf5").read_bytes()
    flags = ["--dataset", "train", "--max-rows", 3, "-k", 1, "--exact"]
    assert program.ids("set.demg", "-", *flags, input=gzip.compress(whole)) == [0, 1, 2]
    assert "numbers" in program("build", "set.hdf5", "-o", "x", "--dataset", "words", status=1).err
    declared = program("build", "set.hdf5", "-o", "x", "--dataset", "declared", status=1)
    assert "never written" in declared.err
    Path("cut.h5").write_bytes(whole[:-100])
    (line,) = program("build", "cut.h5", "-o", "x", status=1).err.splitlines()
    assert "truncated" in line


def test_an_error_names_the_flag_that_settles_it(program):
    Path("truth.csv").write_text("0,1,2\n" * 40)
    arguments = ["eval", "base.demg", "queries.npy", "-k", 3, "--exact", "--truth", "truth.csv"]
    assert "--no-truth-header" in program(*arguments, status=1).err
    program(*arguments, "--no-truth-header")
