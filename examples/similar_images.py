"""Draw Fashion-MNIST images beside their nearest neighbours: python examples/similar_images.py

The images (Zalando Research, MIT licence) come from Debian's dataset-fashion-mnist, which
`make demo` installs, or from any folder that holds the same IDX files.
"""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

import deltaemg

QUERIES = 6
NEIGHBORS = 8
SIDE = 84  # Of one image, at three times its size.
CELL = SIDE + 20


def draw(queries: NDArray[np.uint8], index: deltaemg.Index) -> Image.Image:
    """A row for each query: itself, then its neighbours above their distances."""
    sheet = Image.new("L", ((NEIGHBORS + 1) * CELL + 30, len(queries) * CELL + 10), "white")
    pen = ImageDraw.Draw(sheet)

    def place(pixels: NDArray[np.generic], left: int, top: int, caption: str) -> None:
        image = Image.fromarray(255 - pixels.astype(np.uint8).reshape(28, 28))
        sheet.paste(image.resize((SIDE, SIDE), Image.Resampling.NEAREST), (left, top))
        pen.text((left + SIDE // 2, top + SIDE + 2), caption, fill="black", anchor="ma")

    ids, distances = index.search(queries, k=NEIGHBORS, recall=0.99)
    for row, query in enumerate(queries):
        top = 10 + row * CELL
        place(query, 10, top, "query")
        for rank, neighbor in enumerate(index.get(ids[row])):
            place(neighbor, 30 + (rank + 1) * CELL, top, f"{distances[row, rank]:.0f}")
    pen.line([(CELL + 10, 10), (CELL + 10, sheet.height - 10)], fill="gray")
    return sheet


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw images beside their nearest neighbours.")
    parser.add_argument("--data", type=Path, default=Path("/usr/share/datasets/fashion-mnist"))
    parser.add_argument("--rows", type=int, help="index only the first images")
    parser.add_argument("-o", "--output", type=Path, default=Path("similar-images.png"))
    arguments = parser.parse_args()

    train, test = (arguments.data / f"{part}-images-idx3-ubyte.gz" for part in ("train", "t10k"))
    index = deltaemg.Index.build(deltaemg.read_vectors(train, max_rows=arguments.rows))
    draw(deltaemg.read_vectors(test, max_rows=QUERIES), index).save(arguments.output)
    print(f"Searched {len(index):,} images, and drew {arguments.output}")


if __name__ == "__main__":
    main()
