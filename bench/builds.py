"""Builds each index once, in a process of its own, and records what that cost."""

import hashlib
import json
import re
import shutil
import subprocess
import sys
import time
from importlib import metadata, util
from pathlib import Path
from typing import Any

from bench import datasets
from bench.contenders import Contender, everyone, prepared

THREADS = 2


def version(contender: Contender) -> str:
    """The package's version; ours also names the very binary, which changes more often."""
    number = metadata.version(contender.package)
    spec = util.find_spec("deltaemg._core") if contender.package == "deltaemg" else None
    if spec and spec.origin:
        number += "+" + hashlib.sha256(Path(spec.origin).read_bytes()).hexdigest()[:8]
    return number


def folder_of(name: str, contender: Contender) -> Path:
    """Where the index of the data set of that name is cached."""
    return datasets.CACHE / "indexes" / name / re.sub(r"\W+", "-", contender.name)


def resident_bytes(field: str) -> int:
    """VmRSS or VmHWM of this process."""
    found = re.search(rf"{field}:\s+(\d+) kB", Path("/proc/self/status").read_text())
    assert found
    return int(found[1]) * 1024


def build_here(source: str, name: str, threads: int) -> None:
    """Build and save one index, and leave its costs in a JSON file beside it."""
    contender = next(c for c in everyone() if c.name == name)
    data = datasets.load(source)
    base = prepared(data.base, data.metric)
    warm_up = next(c for c in everyone() if c.name == name)
    warm_up.build(base[:2000], data.metric, threads)  # Imports are not part of the cost.
    del warm_up

    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, wall, cpu = resident_bytes("VmRSS"), time.perf_counter(), time.process_time()
    contender.build(base, data.metric, threads)
    costs = {
        "seconds": time.perf_counter() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "peak_bytes": resident_bytes("VmHWM") - before,
        "version": version(contender),
    }

    folder = folder_of(data.name, contender)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    contender.save(folder)
    costs["file_bytes"] = sum(path.stat().st_size for path in folder.iterdir())
    (folder / "costs.json").write_text(json.dumps(costs))


def build(
    source: str, contender: Contender, threads: int = THREADS, *, again: bool = False
) -> dict[str, Any]:
    """The costs of the cached index, which is built first where it is missing or outdated."""
    path = folder_of(datasets.name_of(source), contender) / "costs.json"
    if again or not path.exists() or json.loads(path.read_text())["version"] != version(contender):
        print(f"building {contender.name} on {source}", file=sys.stderr, flush=True)
        command = [sys.executable, "-m", "bench.builds", source, contender.name, str(threads)]
        subprocess.run(command, check=True, capture_output=True, text=True)
    costs: dict[str, Any] = json.loads(path.read_text())
    return costs


if __name__ == "__main__":
    build_here(sys.argv[1], sys.argv[2], int(sys.argv[3]))
