"""An index, a store, a job and the extension, where only the package has been installed."""

import os
import sqlite3
import subprocess
import sys
import tempfile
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
extension = deltaemg.sqlite_extension_path()
linked = subprocess.check_output([*lister, deltaemg._core.__file__, extension], text=True)
assert "libhdf5" not in linked and "libz" not in linked, linked
# No folder of the build is searched for libraries.
paths = [line for line in linked.splitlines() if "PATH)" in line]
assert not any("[/" in line or ":/" in line for line in paths), paths

os.chdir(tempfile.mkdtemp(dir="."))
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

create = "CREATE VIRTUAL TABLE kb USING deltaemg('kb')"
select = f"""SELECT key FROM kb
    WHERE vector MATCH '{vectors[9].tolist()}' AND text MATCH 'word9' AND k = 1 AND number > 5"""
if sys.platform != "darwin":  # Its shell loads no extensions.
    shell = ["sqlite3", ":memory:", f".load {extension}", create, select]
    assert subprocess.check_output(shell, text=True) == "row 9\n"

connection = sqlite3.connect(":memory:")
if hasattr(connection, "load_extension"):  # Some Pythons are built without it.
    connection.enable_load_extension(True)
    connection.load_extension(extension)
    connection.execute(create)
    assert connection.execute(select).fetchall() == [("row 9",)]
    connection.close()
    # With a SQLite of its own, the extension would just have dropped the locks of `store`.
    lock = "import fcntl; fcntl.lockf(open('kb/store.db', 'r+'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    other = subprocess.run([sys.executable, "-c", lock], capture_output=True, text=True)
    assert "BlockingIOError" in other.stderr, other
store.close()
