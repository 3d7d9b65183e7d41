"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import gaussian

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*/*.md")]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUNNERS = {"python": [sys.executable, "-c"], "sh": ["bash", "-euc"]}
# The release stages install and build, and benchmarks take hours.
ELSEWHERE = re.compile(r"^(make|pip|cmake|cc|cargo|python -m bench)\b", re.MULTILINE)


def name_of(page):
    return str(page.relative_to(ROOT))


def examples_in(page):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [(name, code) for name, code in blocks if name in RUNNERS and not ELSEWHERE.search(code)]


def write_users_files(folder):
    np.save(folder / "base.npy", gaussian(1200))
    np.save(folder / "queries.npy", gaussian(20, seed=1))
    for name, rows in ("docs", 300), ("new", 10):
        table = {
            "url": [f"{name}/{row}" for row in range(rows)],
            "year": 2015 + np.arange(rows) % 10,
            "body": [f"error E{1230 + row}" for row in range(rows)],
            "embedding": gaussian(rows, seed=rows).tolist(),
        }
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False)


@pytest.mark.parametrize("page", sorted(filter(examples_in, PAGES)), ids=name_of)
def test_examples_run(page, tmp_path):
    write_users_files(tmp_path)
    program = Path(os.environ.get("DELTAEMG_PROGRAM", ROOT / "build/deltaemg")).resolve()
    environment = {**os.environ, "PATH": f"{program.parent}{os.pathsep}{os.environ['PATH']}"}
    environment["LD_LIBRARY_PATH"] = str(program.parent)  # The SQLite extension lies there too.
    for language, code in examples_in(page):
        subprocess.run([*RUNNERS[language], code], cwd=tmp_path, env=environment, check=True)


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_links():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{name_of(page)}: {path}#{anchor}")
    assert broken == []
