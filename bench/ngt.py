"""NGT-QG, through NGT's own `ngt` and `qbg` programs, as its wheel cannot build an index."""

import os
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from bench.contenders import Contender, Knob, Searcher, SelfTimed
from bench.datasets import Array, Dataset

PROGRAMS = ("ngt", "qbg")


def is_installed() -> bool:
    """Whether both programs are on the PATH."""
    return all(map(shutil.which, PROGRAMS))


def run(command: str, *paths: Path, threads: int = 1) -> str:
    """What a command prints. The paths follow its words."""
    environment = os.environ | {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [*command.split(), *paths], env=environment, capture_output=True, text=True, check=False
    )
    if done.returncode != 0:
        raise RuntimeError(f"{command} failed: {done.stderr.strip()}")
    return done.stdout


def write_text(path: Path, vectors: Array) -> None:
    """The programs read only text."""
    np.savetxt(path, vectors, fmt="%.9g", delimiter="\t")


@dataclass(frozen=True)
class Search(SelfTimed):
    """`qbg` times each query, which leaves out its start and the index's load."""

    index: Path
    k: int
    options: str

    def timed(self, queries: Array) -> tuple[Array, Array]:
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, "queries.tsv")
            write_text(path, queries)
            printed = run(f"qbg search-qg -o e -n {self.k} {self.options}", self.index, path)
        answers = printed.split("# Query No.=")[1:]
        if len(answers) != len(queries):
            raise RuntimeError(f"qbg answered {len(answers)} of {len(queries)} queries")
        ids = np.full((len(queries), self.k), -1)
        for row, answer in zip(ids, answers, strict=True):
            found = re.findall(r"^\d+\t(\d+)\t", answer, re.MULTILINE)
            row[: len(found)] = [int(number) - 1 for number in found]  # NGT counts from 1.
        times = re.findall(r"^# Query Time \(msec\)=(\S+)", printed, re.MULTILINE)
        return ids, np.array(times, float) / 1000


@dataclass
class NgtQg(Contender):
    """An ONNG with product codes for up to `degree` edges of each node."""

    family = "NGT-QG"
    package = "ngt"
    degree: int

    def version(self) -> str:
        usage = subprocess.run(["ngt"], capture_output=True, text=True, check=False).stderr
        return usage.partition("Version :")[2].split()[0]

    def build(self, base: Array, metric: str, threads: int) -> None:
        if metric == "ip":
            raise ValueError("NGT-QG has no inner product")
        self.scratch = tempfile.TemporaryDirectory()
        rows, graph, self.index = (Path(self.scratch.name, n) for n in ("rows.tsv", "anng", "onng"))
        write_text(rows, base)
        step = partial(run, threads=threads)
        # Unit vectors rank alike under l2.
        step(f"ngt create -d {base.shape[1]} -D 2 -p {threads} -E 100 -S 40 -e 0.04", graph, rows)
        step("ngt reconstruct-graph -m S -E 64 -o 64 -i 120", graph, self.index)
        step("qbg create-qg", self.index)
        sample = min(len(base), 4000)
        step(f"qbg build-qg -o {sample} -M 1 -i b -I 400 -G z -P n -E {self.degree}", self.index)

    def save(self, folder: Path) -> None:
        shutil.move(self.index, folder / "index")

    def load(self, folder: Path, data: Dataset) -> None:
        self.index = folder / "index"

    def knobs(self, k: int) -> list[Knob]:
        def knob(expansion: float, effort: float) -> tuple[str, Searcher]:
            # It ranks `-p` times k results exactly, which is too few for a small k.
            options = f"-e {0.4 * effort - 0.1:.3f} -p {expansion * max(1, 10 / k)}"
            return options, Search(self.index, k, options)

        # The paper's experiments take the last, so that one must reach a high recall.
        return [partial(knob, expansion) for expansion in (1.2, 2.0, 3.0)]
