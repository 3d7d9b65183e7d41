"""Drives the program at $DELTAEMG_PROGRAM, as a user's shell would."""

import csv
import io
import os
import resource
import subprocess
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


class Program:
    path = str(Path(os.environ.get("DELTAEMG_PROGRAM", ROOT / "build/deltaemg")).resolve())

    def __call__(self, *arguments, status=0, memory=None, **options):
        """`memory` caps the address space, in MiB."""
        if memory:
            options["preexec_fn"] = lambda: resource.setrlimit(
                resource.RLIMIT_AS, (memory << 20,) * 2
            )
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        if "input" not in options:
            options.setdefault("stdin", subprocess.DEVNULL)
        done = subprocess.run(self.command(*arguments), timeout=300, check=False, **options)
        assert done.returncode == status, done.stderr
        done.out = (done.stdout or b"").decode(errors="replace")
        done.err = (done.stderr or b"").decode()
        return done

    def command(self, *arguments):
        return [self.path, *map(str, arguments)]

    def rows(self, *arguments, **options):
        """What `search` prints."""
        return list(csv.DictReader(io.StringIO(self("search", *arguments, **options).out)))

    def ids(self, *arguments, **options):
        return [int(row["id"]) for row in self.rows(*arguments, **options)]


@pytest.fixture(scope="session")
def program():
    return Program()


@pytest.fixture(scope="session")
def base():
    return np.random.default_rng(0).standard_normal((1500, 12), np.float32)


@pytest.fixture(scope="session")
def queries():
    return np.random.default_rng(1).standard_normal((40, 12), np.float32)


@pytest.fixture(scope="session")
def distances(base, queries):
    return np.linalg.norm(queries[:, None].astype(float) - base, axis=2)


@pytest.fixture(scope="session")
def built(tmp_path_factory, program, base, queries):
    folder = tmp_path_factory.mktemp("built")
    np.save(folder / "base.npy", base)
    np.save(folder / "queries.npy", queries)
    program("build", folder / "base.npy", "-o", folder / "base.demg")
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch, built):
    """Each test starts beside its own base.npy, queries.npy and base.demg."""
    monkeypatch.chdir(tmp_path)
    for name, content in built.items():
        Path(name).write_bytes(content)
