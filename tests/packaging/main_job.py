"""The main job, in an environment where only the package has been installed."""

import subprocess
import sys
from importlib import metadata, resources

import numpy as np

import deltaemg

installed = {distribution.name for distribution in metadata.distributions()}
wanted = {"deltaemg", "numpy", *["typing_extensions"] * (sys.version_info < (3, 11))}
assert installed - {"pip", "setuptools", "wheel"} == wanted, installed
assert deltaemg.__version__ == metadata.version("deltaemg")
assert all((resources.files(deltaemg) / name).is_file() for name in ("py.typed", "_core.pyi"))
assert "recall" in deltaemg.Index.search.__doc__
lister = ["otool", "-L"] if sys.platform == "darwin" else ["readelf", "--dynamic"]
linked = subprocess.check_output([*lister, deltaemg._core.__file__], text=True)
assert "libhdf5" not in linked and "libz" not in linked, linked
assert "conda" not in linked, linked  # No folder of the build is searched for libraries.

np.save("base.npy", np.random.default_rng(0).normal(size=(2000, 16)))
vectors = deltaemg.read_vectors("base.npy")
deltaemg.Index.build(vectors).save("base.demg")
ids, distances = deltaemg.Index.load("base.demg", mmap=True).search(vectors[:100], recall=0.99)
assert np.mean(ids[:, 0] == np.arange(100)) >= 0.99

store = deltaemg.Store.open("kb", dim=16)
numbers = np.arange(len(vectors))
keys, texts = [f"row {n}" for n in numbers], [f"word{n}" for n in numbers]
store.add(vectors, keys=keys, texts=texts, attributes={"number": numbers})
store.compact()
assert list(store.search(vectors[7], 1).keys) == ["row 7"]
assert list(store.search(text="word8").keys) == ["row 8"]

copies = deltaemg.duplicates(np.concatenate([vectors, vectors[:5]]), 1e-3)
assert np.asarray(copies).tolist() == [*numbers, *range(5)]
