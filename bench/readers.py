"""Each reader's time and memory, at one size and at ten times that: python -m bench.readers"""

import gzip
import struct
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import h5py
import numpy as np

from bench import builds, measure, report
from bench.datasets import Array
from deltaemg import read_vectors

ROWS, DIM = 50_000, 128
# Writes a file that holds the same rows so many times over.
Writer = Callable[[Path, int], object]


def writers(rows: Array) -> dict[str, Writer]:
    """A writer for each format, by a file name that tells the format."""
    texts = [" ".join(f"{value:.6f}" for value in row) for row in rows.tolist()]
    commas = [text.replace(" ", ",") for text in texts]
    fvecs = b"".join(struct.pack("<i", DIM) + row.tobytes() for row in rows)

    def repeating(body: bytes, header: Callable[[int], bytes] = lambda count: b"") -> Writer:
        return lambda path, times: path.write_bytes(header(times * len(rows)) + body * times)

    def lines(pattern: str, cells: list[str]) -> Writer:
        return repeating("".join(pattern % text for text in cells).encode())

    def hdf5(path: Path, times: int) -> None:
        with h5py.File(path, "w") as file:
            file["train"] = np.tile(rows, (times, 1))

    return {
        "base.fvecs": repeating(fvecs),
        "base.npy": lambda path, times: np.save(path, np.tile(rows, (times, 1))),
        "base.fbin": repeating(rows.tobytes(), lambda count: struct.pack("<2I", count, DIM)),
        "base.hdf5": hdf5,
        "base.idx": repeating(
            rows.astype(">f4").tobytes(), lambda count: struct.pack(">3I", 0xD02, count, DIM)
        ),
        "word2vec.bin": repeating(
            b"".join(b"word " + row.tobytes() + b"\n" for row in rows),
            lambda count: f"{count} {DIM}\n".encode(),
        ),
        "glove.txt": lines("word %s\n", texts),
        "base.csv": lines("%s\n", commas),
        "base.jsonl": lines('{"embedding": [%s]}\n', commas),
        "base.fvecs.gz": repeating(gzip.compress(fvecs, 1)),
    }


def costs(path: Path) -> dict[str, float]:
    """The seconds of a reader and of a plain read of the file, and the reader's peak memory."""
    before = builds.reset_peak()
    size = read_vectors(path).nbytes
    peak = builds.resident_bytes("VmHWM") - before
    calls = {
        "reader": lambda: measure.timed(lambda: read_vectors(path)),
        "plain": lambda: measure.timed(lambda: np.fromfile(path, np.uint8)),
    }
    return {"peak": peak / size, **measure.in_turns(calls, rounds=3)}


def main() -> None:
    rows = np.random.default_rng(0).normal(size=(ROWS, DIM)).astype(np.float32)
    body: list[list[object]] = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh,
    ):
        for name, write in writers(rows).items():
            path, found = Path(scratch, name), []
            for times in (1, 10):
                write(path, times)
                found.append(fresh.submit(costs, path).result())
            small, large = found
            rate = f"{path.stat().st_size / 1e6 / large['reader']:,.0f}"
            ratios = large["reader"] / large["plain"], large["reader"] / small["reader"]
            body.append([name, rate, *map(report.times, (*ratios, large["peak"]))])
            path.unlink()
    header = "File|MB/s|Time over a plain read|Time over a tenth's|Peak memory over the array"
    print(report.markdown(f"Readers, {10 * ROWS:,} × {DIM}", header.split("|"), body))


if __name__ == "__main__":
    main()
