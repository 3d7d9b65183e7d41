"""Runs the Python examples. They need a download, so only .ci/run names this file to pytest."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name, *arguments):
    return subprocess.check_output([sys.executable, EXAMPLES / name, *arguments], text=True)


def test_semantic_search():
    lines = run("semantic_search.py").splitlines()
    assert "dough" in lines[1] and "router" in lines[5]


def test_similar_images(tmp_path):
    run("similar_images.py", "--rows", "5000", "-o", tmp_path / "sheet.png")
    sheet = np.asarray(Image.open(tmp_path / "sheet.png"), float)
    tiles = [
        [sheet[10 + 104 * row :][:84, left:][:, :84] for row in range(6)] for left in (10, 134)
    ]
    apart = [[np.linalg.norm(query - first) for first in tiles[1]] for query in tiles[0]]
    assert np.argmin(apart, axis=1).tolist() == list(range(6))
