""".npz through zipfile, in the package, and through libzip, in the program."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from oracle import gaussian

from deltaemg import FormatError, Index, read_vector_file, read_vectors

PROGRAM = os.environ.get("DELTAEMG_PROGRAM", Path(__file__).parents[2] / "build/deltaemg")
VECTORS = gaussian(2000, 6)


def build(path, *options):
    words = [PROGRAM, "build", path, "-o", path.with_suffix(".demg")]
    return subprocess.run([*words, *options], capture_output=True, text=True)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_the_program_reads_it(tmp_path, save):
    keys = ["é😀", "b", "日本"]
    save(tmp_path / "v.npz", vectors=VECTORS[:3], key=np.array(keys, ">U4"))
    assert build(tmp_path / "v.npz", "--key-column", "key").returncode == 0
    index = Index.load(tmp_path / "v.demg")
    np.testing.assert_array_equal(index.get(index.ids_of(keys)), VECTORS[:3])


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("share", [0.5, 0.9])  # In the vectors, and in the ids.
def test_a_flipped_bit_is_refused(tmp_path, save, order, share):
    path = tmp_path / "v.npz"
    ids = np.random.default_rng(0).integers(2**62, size=len(VECTORS))
    save(path, vectors=np.asarray(VECTORS, order=order), ids=ids)
    damaged = bytearray(path.read_bytes())
    damaged[int(share * len(damaged))] ^= 1
    path.write_bytes(damaged)
    with pytest.raises(FormatError, match=r"v\.npz"):
        read_vectors(path)
    refused = build(path)
    assert refused.returncode == 1 and "v.npz" in refused.stderr


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_short_floats_equal_their_own_digits(tmp_path, dtype):
    values = np.append(4.7, np.exp(gaussian(500, 1).ravel() * 3)).astype(dtype)
    np.savez(tmp_path / "v.npz", vectors=VECTORS[: len(values)], rating=values)
    read = read_vector_file(tmp_path / "v.npz", attributes="rating").attributes["rating"]
    assert read.tolist() == [float(str(value)) for value in values]
